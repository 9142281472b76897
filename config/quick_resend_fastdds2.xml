<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS 2 (Humble, Jazzy): name this file in FASTRTPS_DEFAULT_PROFILES_FILE for a sensor's driver.
     A reliable publisher then asks what was lost every 20 ms, and not every 3 s. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <publisher profile_name="quick_resend" is_default_profile="true">
    <times>
      <heartbeatPeriod><sec>0</sec><nanosec>20000000</nanosec></heartbeatPeriod>
    </times>
  </publisher>
  <!-- A missed announcement would likewise hold up discovery for 3 s. -->
  <participant profile_name="quick_discovery" is_default_profile="true">
    <rtps><builtin><discovery_config>
      <leaseAnnouncement><sec>0</sec><nanosec>200000000</nanosec></leaseAnnouncement>
    </discovery_config></builtin></rtps>
  </participant>
</profiles>
