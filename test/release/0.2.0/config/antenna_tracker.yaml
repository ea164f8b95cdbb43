# For following an aircraft by target_fix, with about one fix a second. Add your rig and driver.
/**:
  ros__parameters:
    geo:
      # datum: [47.397742, 8.545594, 535.0]    # the rig's own place; or publish base_fix
      heading_deg: 90.0          # the true bearing in which the rig looks with pan at zero
      altitude_offset: 0.0       # m; for a target whose altitude has another zero than the rig's
    max_range: 100000.0
    max_extrapolation: 5.0       # s; it flies on through gaps in the telemetry
    target_timeout: 10.0
    smoothing: 0.3
    max_acceleration: 2.0
