# For ros2_control's joint_trajectory_controller, here under the name pan_tilt_controller.
# The controller must own exactly the rig's joints, and for a stream of points it needs
#   interpolate_from_desired_state: true      (on Humble: open_loop_control: true)
/**:
  ros__parameters:
    command_format: joint_trajectory
    command_topic: pan_tilt_controller/joint_trajectory
    actuator_delay: 0.02         # each point is due two periods after it is sent
    require_feedback: true
    wait_for_description: true
    publish_chain: false         # robot_state_publisher runs beside ros2_control
