version: 1
name: Drivers that take rates
description: >-
  A walk through the rig's own camera. The same slow servos take positions, then rates, and then
  rates five times a second with whole degrees reported once a second, turning 15% too fast.
duration: 30
settle: 10
label: positions
rig: {start_aim: [3, 0.6, 0.8]}
target: {motion: waves}
sensing: {frame: camera}
servo: {delay: 0.03, lag: 0.05}
encoders: {rate: 50}
variants:
  rates:
    servo: {takes: velocity}
  rates, with rare and coarse feedback:
    servo: {takes: velocity, command_rate: 5, gain: 1.15}
    encoders: {rate: 1, resolution_deg: 1}
    tracker: {feedback_timeout: 2.5}
