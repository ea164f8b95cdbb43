# For a board that takes whole degrees for two hobby servos, centred on 90, and reports nothing.
# The first command is the pose with both at 90, so power the servos up there, or set start_positions.
/**:
  ros__parameters:
    command_format: custom
    command_topic: servo_angles
    driver:
      type: std_msgs/msg/Int32MultiArray    # std_msgs/msg/UInt16 gives each servo a topic
      fields: [data=positions]
      scales: [57.29578, -57.29578]         # change the sign for a servo that turns the wrong way
      offsets: [90.0, 90.0]
      rate: 50.0                            # servos take no more
    require_feedback: false
    max_velocity: 3.0
    max_acceleration: 20.0
    dead_zone: 0.02              # or the rig hunts between whole degrees; raise it for a narrow lens
