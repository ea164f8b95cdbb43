# For an Axis PTZ camera under axis_camera, with the joints of axis_description, whose names start
# with the driver's tf_prefix. The camera has no watchdog: if this node is killed, it turns on.
/**:
  ros__parameters:
    command_format: custom
    command_topic: axis/cmd/velocity
    feedback_topic: axis/joint_states
    driver:
      type: ptz_action_server_msgs/msg/Ptz
      fields: ["pan=velocities[0]", "tilt=velocities[1]"]
      # The driver cuts a rate down to whole hundredths of its max_pan_speed, 2.61 rad/s.
      scales: [1.0, 1.0]         # its joints count right and up, as axis_description has them
      feedback_scales: [1.0, 1.0]
      step: 0.02611
      rate: 5.0
      on_change: true            # each change costs an HTTP call
    feedback_timeout: 2.5        # it reports once a second
    max_velocity: 0.8
    max_acceleration: 4.0
    wait_for_description: true
