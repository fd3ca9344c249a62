# A fleet's network at sizes that it never saw, from one cluster to the globe.
name: fleet_sizes
schemes: [fleetnet]  # in place of `all`
area: {radius_km: 2000, users_per_satellite: 10}
figures:
  fleet_satellites:
    points: [{radius_km: 600}, {radius_km: 1250}, {radius_km: 2500}, {radius_km: 5000}, {globe: true}]
  fleet_users: {vary: users_per_satellite, values: [1, 5, 10, 20]}
  fleet_arrays: {vary: array, values: [6x6, 8x8, 10x10, 16x16, 20x20]}
  fleet_rounds: {kind: rounds, values: [0, 1, 2, 3, 10, 30]}
