std_msgs/Header header
ZedObject[] objects
