int32 class_id
string class_name
float64 score
string id
vision_msgs/BoundingBox2D bbox
YoloBox3D bbox3d
