# For depthai_ros_driver's spatial detections. Remap camera_info to oak/rgb/camera_info.
# The aim comes from the box and only the depth from the pose, whose y is reported to point up on
# some firmware. For plain detections, take Detection2DArray and oak/nn/detections, and drop depth.
/**:
  ros__parameters:
    select_classes: ["15"]       # the network's class number; 15 is a person for MobileNet
    detections:
      type: vision_msgs/msg/Detection3DArray
      topic: oak/nn/spatial_detections
      pixel: [bbox.center.position]
      depth: results[0].pose.pose.position.z
      id: none                   # it holds the class, not a track
    image:
      size: [300, 300]           # the network's input; boxes are in its pixels
      fit: crop                  # stretch if rgb.i_keep_preview_aspect_ratio is false
