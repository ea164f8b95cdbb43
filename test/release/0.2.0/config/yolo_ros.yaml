# For yolo_ros. Remap camera_info to your camera's, or set field_of_view_deg.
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
