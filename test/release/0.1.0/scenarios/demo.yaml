version: 1
name: Demo
description: A target circles a swaying rig. Its position arrives 100 ms late, with 5 mm of noise.
duration: 10
target: {motion: orbit, centre: [0, 0, 0.6], radius: 2.5, period: 10, bob: 0.4}
sensing: {rate: 30, latency: 0.1, noise: 0.005}
base: {sway_deg: [8, 6, 4], sway_hz: [0.4, 0.3, 0.2]}
servo: {lag: 0.02}
tracker: {actuator_delay: 0.02}
