uint8 target_system
uint8 target_component
uint32 flags
uint8 gimbal_device_id
float32 pitch
float32 yaw
float32 pitch_rate
float32 yaw_rate
