version: 1
name: Miswired kit
description: >-
  The pan servo is reversed, the camera lies on its side and sees less than its owner said, and the
  tilt is slower than the pan. One run finds out what it can while tracking, and the other calibrates first.
duration: 20
settle: 5
label: unaided
rig: {kit_joints: [pan, tilt], kit_speeds_deg: [280, 280], start_aim: [3, 0.4, 0.75]}
target: {motion: waves, waves: [[0, 1.5, 0, 0.35], [0, 0.3, 0, 0.95], [0, 0, 0.1, 0.65]]}
sensing: {frame: camera, depth: false, noise: 0, pixel_noise: 0.002, stamp_delay: 0.1,
          roll_deg: 90, field_of_view_deg: [54, 42], stated_width_deg: 62}
servo: {delay: 0.03, lags: [0.06, 0.15], backlash_deg: 0.5, signs: [-1, 1]}
encoders: {fitted: false}
tracker: {field_of_view_deg: 62}
variants:
  calibrated: {calibrate: true}
