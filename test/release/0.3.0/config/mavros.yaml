# For a gimbal on ArduPilot, through the gimbal_control plugin of MAVROS 2.8 or later.
# PX4 ignores this message: it takes only a quaternion, which driver.fields cannot fill.
# Take control first, with the service manager/configure. No angles are read back, so the gimbal
# must start at zero or at start_positions.
/**:
  ros__parameters:
    command_format: custom
    command_topic: /mavros/gimbal_control/manager/set_pitchyaw
    driver:
      type: mavros_msgs/msg/GimbalManagerSetPitchyaw
      fields:
        - yaw=positions[0]
        - pitch=positions[1]
        - yaw_rate=nan           # NaN leaves a field out
        - pitch_rate=nan
        - flags=12               # roll and pitch from the horizon, yaw from the vehicle
        - target_system=1
        - target_component=1
      scales: [-1.0, -1.0]       # MAVLink counts right and up
      rate: 20.0
      stabilized: true           # ArduPilot levels the gimbal whatever the flags say
    require_feedback: false
    max_velocity: 1.5
    max_acceleration: 10.0
