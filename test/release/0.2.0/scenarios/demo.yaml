version: 1
name: Demo
description: >-
  A target circles a swaying rig, seen only by the rig's own camera. Images are stamped on arrival,
  100 ms late, and the servos lag by 80 ms. The tracker is told neither.
duration: 10
target: {motion: orbit, centre: [0, 0, 0.6], radius: 2.5, period: 10, bob: 0.4}
sensing: {frame: camera, field_of_view_deg: [90, 70], rate: 30, latency: 0.1, stamp_delay: 0.1}
base: {sway_deg: [8, 6, 4], sway_hz: [0.4, 0.3, 0.2]}
servo: {delay: 0.02, lag: 0.06}
encoders: {rate: 50}
