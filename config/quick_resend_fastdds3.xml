<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS 3 (Kilted and later): name this file in FASTDDS_DEFAULT_PROFILES_FILE for a sensor's driver.
     A reliable publisher then asks what was lost every 20 ms, and not every 3 s. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="quick_resend" is_default_profile="true">
    <times>
      <heartbeat_period><sec>0</sec><nanosec>20000000</nanosec></heartbeat_period>
    </times>
  </data_writer>
  <!-- A missed announcement would likewise hold up discovery for 3 s. -->
  <participant profile_name="quick_discovery" is_default_profile="true">
    <rtps><builtin><discovery_config>
      <leaseAnnouncement><sec>0</sec><nanosec>200000000</nanosec></leaseAnnouncement>
    </discovery_config></builtin></rtps>
  </participant>
</profiles>
