string label
int16 label_id
float32 confidence
float32[3] position
