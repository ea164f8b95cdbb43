version: 1
name: An aircraft by its satellite fixes
description: >-
  It circles at 30 m/s, 0.3 to 1.3 km away, and then 20 km away. Fixes come once a second, 300 ms
  late, with 2 m of noise and three gaps of 3 s. The settings are those of antenna_tracker.yaml.
duration: 110
settle: 10
rate: 25
label: near
target: {motion: orbit, centre: [790, 0, 80], radius: 500, period: 104.7}
sensing: {rate: 1, latency: 0.3, noise: 2, dropouts: [[25, 3], [52, 3], [80, 3]]}
tracker:
  max_range: 100000
  max_extrapolation: 5
  target_timeout: 10
  smoothing: 0.3
  max_acceleration: 2
variants:
  far:
    target: {centre: [19500, 0, 900]}
