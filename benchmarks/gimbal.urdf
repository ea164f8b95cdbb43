<!-- Yaw, roll, pitch, with offsets between all axes: a rig that has no closed form. -->
<robot name="gimbal">
  <link name="base_link"/>
  <link name="yaw_link"/>
  <link name="roll_link"/>
  <link name="camera_link"/>
  <joint name="yaw" type="continuous">
    <parent link="base_link"/>
    <child link="yaw_link"/>
    <axis xyz="0 0 1"/>
  </joint>
  <joint name="roll" type="revolute">
    <parent link="yaw_link"/>
    <child link="roll_link"/>
    <origin xyz="-0.05 0 -0.06"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.8" upper="0.8" effort="1" velocity="6"/>
  </joint>
  <joint name="pitch" type="revolute">
    <parent link="roll_link"/>
    <child link="camera_link"/>
    <origin xyz="0.06 0.02 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.9" upper="2.0" effort="1" velocity="6"/>
  </joint>
</robot>
