<?xml version="1.0"?>
<!-- The reference rig: a camera on pan, tilt and roll joints, with its pivot 0.1 m above the base. -->
<robot name="reference" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <!-- false: the camera is bolted to the tilt link. -->
  <xacro:arg name="roll" default="true"/>
  <!-- true: anchor the rig in the Gazebo scene and give it controllers. -->
  <xacro:arg name="gazebo" default="false"/>
  <!-- true: add a ros2_control tag, on mock hardware. -->
  <xacro:arg name="ros2_control" default="false"/>
  <!-- false: no camera sensor, so that Gazebo renders nothing. -->
  <xacro:arg name="camera" default="true"/>
  <!-- true: the plugin names of Gazebo Fortress, not those of Harmonic and later. -->
  <xacro:arg name="fortress" default="false"/>
  <!-- true: name the camera's frame as Gazebo Jetty and later want it. -->
  <xacro:arg name="jetty" default="false"/>

  <xacro:property name="max_velocity" value="6.0"/>
  <xacro:property name="max_effort" value="5.0"/>
  <xacro:property name="damping" value="0.4"/>
  <xacro:property name="has_roll" value="$(arg roll)"/>
  <xacro:property name="on_fortress" value="$(arg fortress)"/>
  <xacro:property name="on_jetty" value="$(arg jetty)"/>

  <!-- A link that is one uniform solid; its visual and its inertia share their dimensions. -->
  <xacro:macro name="solid" params="name xyz rpy mass ixx iyy izz colour *shape">
    <link name="${name}">
      <visual>
        <origin xyz="${xyz}" rpy="${rpy}"/>
        <geometry><xacro:insert_block name="shape"/></geometry>
        <material name="${name}_paint"><color rgba="${colour} 1"/></material>
      </visual>
      <inertial>
        <origin xyz="${xyz}" rpy="${rpy}"/>
        <mass value="${mass}"/>
        <inertia ixx="${ixx}" iyy="${iyy}" izz="${izz}" ixy="0" ixz="0" iyz="0"/>
      </inertial>
    </link>
  </xacro:macro>

  <xacro:macro name="cylinder_link" params="name xyz rpy mass radius length colour">
    <xacro:property name="across" value="${mass * (3 * radius**2 + length**2) / 12}"/>
    <xacro:solid name="${name}" xyz="${xyz}" rpy="${rpy}" mass="${mass}" colour="${colour}"
                 ixx="${across}" iyy="${across}" izz="${mass * radius**2 / 2}">
      <cylinder radius="${radius}" length="${length}"/>
    </xacro:solid>
  </xacro:macro>

  <xacro:macro name="box_link" params="name xyz mass x y z colour">
    <xacro:solid name="${name}" xyz="${xyz}" rpy="0 0 0" mass="${mass}" colour="${colour}"
                 ixx="${mass * (y*y + z*z) / 12}" iyy="${mass * (x*x + z*z) / 12}"
                 izz="${mass * (x*x + y*y) / 12}">
      <box size="${x} ${y} ${z}"/>
    </xacro:solid>
  </xacro:macro>

  <xacro:cylinder_link name="base_link" xyz="0 0 0.025" rpy="0 0 0" mass="0.5"
                       radius="0.05" length="0.05" colour="0.25 0.27 0.3"/>
  <xacro:box_link name="pan_link" xyz="0 0 0.02" mass="0.15"
                  x="0.03" y="0.06" z="0.04" colour="0.55 0.58 0.62"/>
  <xacro:cylinder_link name="tilt_link" xyz="0 0 0" rpy="${pi/2} 0 0" mass="0.1"
                       radius="0.018" length="0.07" colour="0.1 0.4 0.8"/>
  <xacro:cylinder_link name="roll_link" xyz="0.002 0 0" rpy="0 ${pi/2} 0" mass="0.02"
                       radius="0.014" length="0.008" colour="0.9 0.55 0.1"/>
  <xacro:box_link name="camera_link" xyz="-0.012 0 0" mass="0.06"
                  x="0.024" y="0.05" z="0.03" colour="0.1 0.1 0.1"/>
  <link name="camera_optical_frame"/>

  <joint name="pan" type="continuous">
    <parent link="base_link"/>
    <child link="pan_link"/>
    <origin xyz="0 0 0.05"/>
    <axis xyz="0 0 1"/>
    <limit effort="${max_effort}" velocity="${max_velocity}"/>
    <dynamics damping="${damping}"/>
  </joint>
  <joint name="tilt" type="revolute">
    <parent link="pan_link"/>
    <child link="tilt_link"/>
    <origin xyz="0 0 0.05"/>
    <axis xyz="0 1 0"/>
    <limit lower="${-pi/2}" upper="${pi/2}" effort="${max_effort}" velocity="${max_velocity}"/>
    <dynamics damping="${damping}"/>
  </joint>
  <joint name="roll" type="${'revolute' if has_roll else 'fixed'}">
    <parent link="tilt_link"/>
    <child link="roll_link"/>
    <origin xyz="0.02 0 0"/>
    <xacro:if value="${has_roll}">
      <axis xyz="1 0 0"/>
      <limit lower="-0.8" upper="0.8" effort="${max_effort}" velocity="${max_velocity}"/>
      <dynamics damping="${damping}"/>
    </xacro:if>
  </joint>
  <joint name="camera_link_joint" type="fixed">
    <parent link="roll_link"/>
    <child link="camera_link"/>
    <origin xyz="0.03 0 0"/>
  </joint>
  <joint name="camera_optical_frame_joint" type="fixed">
    <parent link="camera_link"/>
    <child link="camera_optical_frame"/>
    <origin rpy="${-pi/2} 0 ${-pi/2}"/>
  </joint>

  <xacro:if value="$(arg ros2_control)">
    <!-- robot_state_publisher wants a root link without inertia. -->
    <link name="stand"/>
    <joint name="stand_to_base" type="fixed">
      <parent link="stand"/>
      <child link="base_link"/>
    </joint>

    <xacro:macro name="servo" params="joint">
      <joint name="${joint}">
        <command_interface name="position"/>
        <state_interface name="position"><param name="initial_value">0</param></state_interface>
      </joint>
    </xacro:macro>
    <ros2_control name="rig" type="system">
      <!-- For a real rig, name its hardware plugin here. -->
      <hardware><plugin>mock_components/GenericSystem</plugin></hardware>
      <xacro:servo joint="pan"/>
      <xacro:servo joint="tilt"/>
      <xacro:if value="${has_roll}">
        <xacro:servo joint="roll"/>
      </xacro:if>
    </ros2_control>
  </xacro:if>

  <xacro:if value="$(arg gazebo)">
    <xacro:property name="library" value="${'ignition-gazebo' if on_fortress else 'gz-sim'}"/>
    <xacro:property name="systems" value="${'ignition::gazebo' if on_fortress else 'gz::sim'}::systems"/>

    <!-- The world reports its target in the frame 'scene'. The rig stands on the pedestal there. -->
    <link name="world"/>
    <link name="scene"/>
    <joint name="world_to_scene" type="fixed">
      <parent link="world"/>
      <child link="scene"/>
    </joint>
    <joint name="pedestal" type="fixed">
      <parent link="scene"/>
      <child link="base_link"/>
      <origin xyz="0 0 1"/>
    </joint>

    <!-- Torque against the gearbox's damping: a first-order servo with a lag of 16 ms. Under
         use_velocity_commands, the DART engine can lock a joint at a position or velocity limit.
         The default topic holds '/0/', which ROS does not allow. -->
    <xacro:macro name="controller" params="joint">
      <gazebo>
        <plugin filename="${library}-joint-position-controller-system"
                name="${systems}::JointPositionController">
          <joint_name>${joint}</joint_name>
          <topic>/rot_orient/${joint}/command</topic>
          <p_gain>${damping / 0.016}</p_gain>
          <i_gain>0</i_gain>
          <d_gain>0</d_gain>
          <cmd_max>${max_effort}</cmd_max>
          <cmd_min>${-max_effort}</cmd_min>
        </plugin>
      </gazebo>
    </xacro:macro>
    <xacro:controller joint="pan"/>
    <xacro:controller joint="tilt"/>
    <xacro:if value="${has_roll}">
      <xacro:controller joint="roll"/>
    </xacro:if>

    <gazebo>
      <plugin filename="${library}-joint-state-publisher-system" name="${systems}::JointStatePublisher">
        <topic>/rot_orient/joint_states</topic>
        <joint_name>pan</joint_name>
        <joint_name>tilt</joint_name>
        <xacro:if value="${has_roll}">
          <joint_name>roll</joint_name>
        </xacro:if>
      </plugin>
    </gazebo>

    <xacro:if value="$(arg camera)">
      <gazebo reference="camera_link">
        <sensor name="camera" type="camera">
          <topic>/rot_orient/camera/image</topic>
          <!-- The images' frame. gz-sensors 10 ignores the camera's optical_frame_id. -->
          <xacro:property name="prefix" value="${'ignition_' if on_fortress else '' if on_jetty else 'gz_'}"/>
          <xacro:element xacro:name="${prefix}frame_id">camera_optical_frame</xacro:element>
          <update_rate>30</update_rate>
          <always_on>true</always_on>
          <camera>
            <horizontal_fov>${pi/3}</horizontal_fov>
            <image><width>640</width><height>480</height></image>
            <clip><near>0.02</near><far>500</far></clip>
            <!-- All that the renderer does not keep for itself; it warns of the default. -->
            <visibility_mask>${2**30 - 1}</visibility_mask>
          </camera>
        </sensor>
      </gazebo>
    </xacro:if>
  </xacro:if>
</robot>
