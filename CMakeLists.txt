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

install(PROGRAMS scripts/viinit_node scripts/viinit_player DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/viinit DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
)

if(BUILD_TESTING)
  # The tests start the installed node, and colcon sources only a package's dependencies for them.
  # The pytest plugins of ROS 2 are not needed, and do not load in every pytest.
  ament_add_test(pytest
    COMMAND bash -c ". \"$0\" && exec \"$@\""
      ${CMAKE_INSTALL_PREFIX}/share/${PROJECT_NAME}/local_setup.bash
      ${Python3_EXECUTABLE} -m pytest -p no:cacheprovider
      --junit-xml=${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/pytest.xml
    ENV PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 AMENT_CURRENT_PREFIX=${CMAKE_INSTALL_PREFIX}
    WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
    TIMEOUT 3600
  )
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# ament_python_install_package would clash with the message generator, which calls it too. This
# comes last because newer releases install the generator's empty __init__.py in ament_package().
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
  PATTERN "*.pyc" EXCLUDE
)
# Or else a read-only installation compiles its sources at every start.
if(NOT AMENT_CMAKE_SYMLINK_INSTALL)
  install(CODE "execute_process(COMMAND \"${Python3_EXECUTABLE}\" -m compileall -q -f
    \"${CMAKE_INSTALL_PREFIX}/${PYTHON_INSTALL_DIR}/${PROJECT_NAME}\")")
endif()
