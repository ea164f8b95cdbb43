# A section for the node by name, which launch arguments must beat all the same.
/unplugged/pan_tilt:
  ros__parameters:
    require_feedback: false
    rate: 50.0
