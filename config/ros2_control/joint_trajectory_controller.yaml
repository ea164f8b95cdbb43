# ros2_control's side of the reference rig. ../joint_trajectory_controller.yaml is the node's side.
/**/controller_manager:
  ros__parameters:
    update_rate: 100
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    pan_tilt_controller:
      type: joint_trajectory_controller/JointTrajectoryController

/**/pan_tilt_controller:
  ros__parameters:
    joints: [pan, tilt, roll]
    command_interfaces: [position]
    state_interfaces: [position]
