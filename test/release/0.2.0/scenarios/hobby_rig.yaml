version: 1
name: Hobby rig
description: >-
  A webcam on hobby servos follows a person. The servos are slow, turn too little, have play and no
  encoders; the stamps are late and uneven, and the depth is rough.
duration: 20
label: default
rig: {start_aim: [3, 0.6, 0.8]}
target: {motion: waves}
sensing: {frame: camera, stamp_delay: 0.05, stamp_jitter: 0.01, depth_noise: 0.02}
servo: {delay: 0.03, lag: 0.08, gain: 0.9, backlash_deg: 0.5, top_speed: 4}
encoders: {fitted: false}
variants:
  filming:
    tracker: {smoothing: 0.2, max_jerk: 200}
