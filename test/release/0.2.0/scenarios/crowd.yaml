version: 1
name: One walker among others
description: >-
  The rig's own camera sees three people and a false detection in every other image. The target is
  hidden twice, for 0.7 s each time.
duration: 20
rig: {start_aim: [4, 0, 0.8]}
target:
  motion: waves
  centre: [4, 0, 0.8]
  waves: [[0.5, 0, 0, 0.5], [0, 2, 0, 0.5]]
others:
  - {motion: waves, centre: [2.8, 0.8, 0.7], waves: [[0, -1.8, 0, 0.45]]}
  - {motion: orbit, centre: [4.5, -0.6, 0.9], radius: 1.4, period: 11}
sensing:
  frame: camera
  rate: 15
  noise: 0.02
  depth_noise: 0.02
  stamp_delay: 0.05
  loss: 0.1
  occlusions: [[6, 0.7], [13, 0.7]]
  false_extras: 0.5
servo: {lag: 0.05}
