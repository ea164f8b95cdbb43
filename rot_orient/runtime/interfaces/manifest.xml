<?xml version="1.0"?>
<!-- Becomes package.xml in the build folder; under that name here, ROS tools would find it. -->
<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>Messages generated for the ROS 2 wheels.</description>
  <maintainer email="maintainers@rot-orient.example">The rot_orient contributors</maintainer>
  <license>MIT</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  {depends}
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
