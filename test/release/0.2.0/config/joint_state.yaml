# For any driver that takes a JointState of names, positions and velocities.
/**:
  ros__parameters:
    command_format: joint_state
    command_topic: joint_commands
    feedback_topic: joint_states
    require_feedback: true       # false if the driver reports no positions
