# For a SIYI gimbal under siyi_ros2 0.1.0, in follow mode. It stops after 200 ms of silence.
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
      stabilized: true                          # follow mode holds pitch and roll level
      feedback_type: siyi_msgs/msg/GimbalAttitude
      feedback_fields: ["yaw_deg=positions[0]", "pitch_deg=positions[1]"]
      feedback_scales: [57.29578, -57.29578]    # angles count left and up
      # Mounted upside down, it reverses both angles and adds half a turn to pitch. Then take these
      # instead, and open the driver's soft limits, which go by the same angles.
      # feedback_scales: [-57.29578, 57.29578]
      # feedback_offsets: [0.0, 180.0]
      zoom_topic: /siyi/set_zoom
      zoom_field: zoom_level
    # To zoom, give your model's view at each magnification. These are an A8 mini's.
    # zoom_views_deg: [81.0, 24.1]
    zoom_values: [1.0, 4.0]
    max_velocity: 1.5
    max_acceleration: 10.0
