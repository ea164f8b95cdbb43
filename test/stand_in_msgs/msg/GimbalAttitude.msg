std_msgs/Header header
float32 yaw_deg
float32 pitch_deg
float32 roll_deg
