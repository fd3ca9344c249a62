# The rates beside a protected zone: precoded for its limit, and backed off for it.
name: border
schemes: [coordinated, fleetnet]  # in place of `all`
area:
  radius_km: 1500
  users_per_satellite: 10
  flux_limit_db: -109
  protect: null  # a file of zones; null is a made-up one of 6° by 4° at the centre of the area
  zone_layer: null  # of that file, if it is a GeoPackage; null reads every layer
figures:
  border_limit: {kind: border, vary: flux_limit_db, values: [-120, -115, -109, -100, -90]}
  border_distance: {kind: distance, values: [0, 100, 200, 300, 500, 800, 1200]}
