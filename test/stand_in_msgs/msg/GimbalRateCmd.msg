std_msgs/Header header
float32 yaw_rate_dps
float32 pitch_rate_dps
