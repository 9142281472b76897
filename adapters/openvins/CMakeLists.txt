cmake_minimum_required(VERSION 3.16)
project(viinit_openvins)

set(CMAKE_CXX_STANDARD 17)
# OpenVINS always optimizes, but its libraries call this program's copies of Eigen's functions.
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(ament_cmake REQUIRED)
find_package(Boost REQUIRED COMPONENTS filesystem)
find_package(Eigen3 REQUIRED)
find_package(OpenCV REQUIRED)
# OpenVINS exports neither the dependencies of its headers nor the definition that they test.
set(packages
  cv_bridge geometry_msgs image_transport message_filters nav_msgs ov_core ov_init ov_msckf
  rclcpp sensor_msgs std_msgs std_srvs tf2_geometry_msgs tf2_ros viinit_ros
)
foreach(package IN LISTS packages)
  find_package(${package} REQUIRED)
endforeach()

add_executable(openvins_node src/node.cpp src/openvins.cpp src/openvins_runs.cpp)
target_compile_definitions(openvins_node PRIVATE ROS_AVAILABLE=2)
target_include_directories(openvins_node PRIVATE include ../include)
ament_target_dependencies(openvins_node SYSTEM ${packages})
target_link_libraries(openvins_node Boost::filesystem Eigen3::Eigen ${OpenCV_LIBS})

install(TARGETS openvins_node DESTINATION lib/${PROJECT_NAME})
install(FILES launch/openvins.launch.py DESTINATION share/${PROJECT_NAME}/launch)

ament_package()
