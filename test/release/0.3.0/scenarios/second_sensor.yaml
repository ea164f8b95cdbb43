version: 1
name: A lidar and the rig's camera
description: >-
  A lidar beside the rig finds a walker who is out of the camera's view. It stands turned by 4° and
  2° from what TF says. The walker is hidden from the camera for 3 s in every 10.
duration: 30
settle: 4
label: both
rig: {kit_joints: [pan, tilt], kit_speeds_deg: [280, 280], start_aim: [1, 2, 0.5]}
target: {motion: waves}
sensing: {frame: camera, depth: false, noise: 0, pixel_noise: 0.002,
          occlusions: [[7, 3], [17, 3], [27, 3]]}
cue: {rate: 20, latency: 0.02, noise: 0.03, rotation_deg: [4, 2, 0]}
servo: {delay: 0.03, lag: 0.08}
encoders: {rate: 50}
variants:
  the lidar alone:
    sensing: {loss: 1}
