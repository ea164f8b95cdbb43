# For a MAVLink gimbal through MAVROS's gimbal_control plugin. Take control of it first, with the
# service manager/configure. No angles are read back, so the gimbal must start at zero.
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
        - flags=0                # angles from the vehicle; 12 takes pitch from the horizon
        - target_system=1
        - target_component=1
      scales: [-1.0, -1.0]       # MAVLink counts right and up
      rate: 20.0
    require_feedback: false
    max_velocity: 1.5
    max_acceleration: 10.0
