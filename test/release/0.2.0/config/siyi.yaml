# For a SIYI gimbal under siyi_ros2, in follow mode. Its watchdog stops it after 200 ms of silence.
# Its soft limits take a yaw rate's sign for the angle's, so keep yours a few degrees inside them.
/**:
  ros__parameters:
    command_format: custom
    command_topic: /siyi/cmd/rate
    feedback_topic: /siyi/attitude
    driver:
      type: siyi_msgs/msg/GimbalRateCmd
      fields: ["yaw_rate_dps=velocities[0]", "pitch_rate_dps=velocities[1]"]
      scales: [-57.29578, -57.29578]            # rates count right and up
      step: 0.9                                 # a hundredth of its max_yaw_rate_dps
      rate: 50.0
      feedback_type: siyi_msgs/msg/GimbalAttitude
      feedback_fields: ["yaw_deg=positions[0]", "pitch_deg=positions[1]"]
      feedback_scales: [57.29578, -57.29578]    # angles count left and up
    max_velocity: 1.5
    max_acceleration: 10.0
