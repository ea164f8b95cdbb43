# For zed_wrapper 5's object detection. Its frames must be in TF, below the rig's last link.
# Launch it with publish_tf:=false, or it hangs its camera_link from odom instead.
# Its detection is off by default: set object_detection.od_enabled. Set
# object_detection.prediction_timeout to 0 too, or it reports guesses of hidden people as sightings.
/**:
  ros__parameters:
    select_classes: [Person, PERSON]
    detections:
      type: zed_msgs/msg/ObjectsStamped
      topic: zed/zed_node/obj_det/objects
      items: objects
      position: [position]
      label: label
      score: confidence
      score_scale: 0.01          # it runs to 99
      id: label_id               # the track's number, despite its name
