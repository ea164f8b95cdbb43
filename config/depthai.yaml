# For the spatial detections of depthai_ros_driver 2 and 3.
# Remap camera_info to oak/rgb/camera_info.
# The aim comes from the box and only the depth from the pose, whose y is reported to point up on
# some firmware. For plain detections, take Detection2DArray and oak/nn/detections, and drop depth.
/**:
  ros__parameters:
    select_classes: ["15", person]    # release 2 gives MobileNet's class number, and 3 its name
    detections:
      type: vision_msgs/msg/Detection3DArray
      topic: oak/nn/spatial_detections
      pixel: [bbox.center.position]
      depth: results[0].pose.pose.position.z
      id: none                   # it holds the class, not a track
    image:
      # Boxes are in the pixels of the network's input. These are the default networks of 2 and of 3;
      # for another, give its width and height alone. The yolov6-nano of 3 also comes 512 by 384.
      size: [300, 300, 512, 288]
      # In release 2, use stretch if rgb.i_keep_preview_aspect_ratio is false. Release 3 has no
      # such parameter.
      fit: crop
