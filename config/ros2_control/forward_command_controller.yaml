# ros2_control's side of the reference rig. ../forward_command_controller.yaml is the node's side.
/**/controller_manager:
  ros__parameters:
    update_rate: 100
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    pan_tilt_controller:
      type: forward_command_controller/ForwardCommandController

/**/pan_tilt_controller:
  ros__parameters:
    joints: [pan, tilt, roll]
    interface_name: position
