# The pan_tilt node in worlds/tracking.sdf.
/**:
  ros__parameters:
    base_frame: scene            # the rig's URDF starts at the frame of the world's target model
    target_frame: scene/target   # the visible ball; "" to send targets yourself
    command_format: float64
    require_feedback: true
    actuator_delay: 0.023        # the controllers' lag, the bridge, and half a period of holding
