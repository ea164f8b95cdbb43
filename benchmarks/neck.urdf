<robot name="neck">
  <link name="base_link"/><link name="a"/><link name="b"/><link name="head"/>
  <link name="camera_optical_frame"/>
  <joint name="pitch" type="revolute">
    <parent link="base_link"/><child link="a"/><origin xyz="0 0 0.1"/><axis xyz="0 1 0"/>
    <limit lower="-0.6109" upper="0.5236" effort="1" velocity="6"/>
  </joint>
  <joint name="roll" type="revolute">
    <parent link="a"/><child link="b"/><origin xyz="0 0 0.03"/><axis xyz="1 0 0"/>
    <limit lower="-1.0472" upper="1.0472" effort="1" velocity="6"/>
  </joint>
  <joint name="yaw" type="revolute">
    <parent link="b"/><child link="head"/><origin xyz="0 0 0.02"/><axis xyz="0 0 1"/>
    <limit lower="-0.8727" upper="0.8727" effort="1" velocity="6"/>
  </joint>
  <joint name="bracket" type="fixed">
    <parent link="head"/><child link="camera_optical_frame"/>
    <origin xyz="0.1 0 0.05" rpy="-1.5708 0 -1.5708"/>
  </joint>
</robot>
