std_msgs/Header header
YoloDetection[] detections
