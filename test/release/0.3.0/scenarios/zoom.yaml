version: 1
name: Zoom
description: >-
  A person walks from 3 m to 25 m and back, weaving by 1 m, and stands for 6 s at each end. The lens
  goes from 62° to 5° in 3 s and answers 200 ms late. Nothing reports where it or the servos are.
duration: 50
label: default
rig: {kit_joints: [pan, tilt], kit_speeds_deg: [286, 286], start_aim: [3, 0.5, 0.2]}
target: {motion: walk, points: [[3, 0, 0], [25, 0, 0], [3, 0, 0]], pause: 6, weave: 1}
sensing: {frame: camera, depth: false, noise: 0, pixel_noise: 0.002, stamp_delay: 0.1,
          box_size: [0.5, 1.7], box_jitter: 0.03}
servo: {delay: 0.03, lag: 0.08}
encoders: {fitted: false}
lens: {time: 3, delay: 0.2}
tracker: {zoom_views_deg: [62, 5], zoom_fill: 0.5}
