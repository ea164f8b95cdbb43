# Takes NAME, and the lists FILES and NEEDS.
cmake_minimum_required(VERSION 3.21)
project(${NAME})

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(package ${NEEDS})
  find_package(${package} REQUIRED)
endforeach()

# The wheels export the Python and NumPy include folders of the host that built them.
# The generator adds this machine's own, so the exported ones can go.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(target ${imported})
  set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
endforeach()

rosidl_generate_interfaces(${NAME} ${FILES} DEPENDENCIES ${NEEDS})
ament_package()
