cmake_minimum_required(VERSION 3.16)
project(viinit_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(diagnostic_msgs REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Finding.msg
  msg/Seed.msg
  msg/Status.msg
  DEPENDENCIES builtin_interfaces diagnostic_msgs geometry_msgs std_msgs
)

# The generator exports NumPy's include folder, which CMake refuses when a virtual environment
# lies inside the source tree.
set(python_target ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${python_target})
  get_target_property(includes ${python_target} INTERFACE_INCLUDE_DIRECTORIES)
  if(includes)
    list(FILTER includes EXCLUDE REGEX "/numpy/_?core/include$")
    set_property(TARGET ${python_target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${includes})
  endif()
endif()

# ament_python_install_package would clash with the message generator, which calls it too.
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
  PATTERN "*.pyc" EXCLUDE
)
install(PROGRAMS scripts/viinit_node scripts/viinit_player DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/viinit DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
