<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>viinit_openvins</name>
  <version>0.3.0</version>
  <description>Starts OpenVINS from a viinit_ros seed. The built program links OpenVINS, which is GPL-3.0.</description>
  <maintainer email="maintainers@example.org">The viinit_ros maintainers</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>

  <depend>cv_bridge</depend>
  <depend>eigen</depend>
  <depend>geometry_msgs</depend>
  <depend>image_transport</depend>
  <depend>libboost-filesystem-dev</depend>
  <depend>libopencv-dev</depend>
  <depend>message_filters</depend>
  <depend>nav_msgs</depend>
  <depend>ov_core</depend>
  <depend>ov_init</depend>
  <depend>ov_msckf</depend>
  <depend>rclcpp</depend>
  <depend>sensor_msgs</depend>
  <depend>std_msgs</depend>
  <depend>std_srvs</depend>
  <depend>tf2_geometry_msgs</depend>
  <depend>tf2_ros</depend>
  <depend>viinit_ros</depend>

  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
