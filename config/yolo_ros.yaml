# For yolo_ros 4.6. Remap camera_info to your camera's, or set field_of_view_deg.
# It runs on CUDA by default. Without an NVIDIA card, launch it with device:=cpu.
# With use_3d, launch it with target_frame:=camera_optical_frame, or whatever your camera's frame is.
# It moves its points into any other by the newest TF, which makes the rig chase itself.
/**:
  ros__parameters:
    select_classes: [person]
    detections:
      type: yolo_msgs/msg/DetectionArray
      topic: yolo/tracking       # yolo/detections without its tracker, yolo/detections_3d with depth
      items: detections
      pixel: [bbox.center.position]
      position: [bbox3d.center.position]    # used where it has been filled in
      position_frame: bbox3d.frame_id
      label: class_name
      score: score
      id: id
