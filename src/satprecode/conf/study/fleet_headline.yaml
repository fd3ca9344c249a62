# A short study of a fleet's network, with which its training ends.
name: fleet_headline
schemes: [fleetnet]  # in place of `all`
area: {radius_km: 2000, users_per_satellite: 10}
figures:
  fleet_power: {vary: power_dbm, values: [20, 35, 50]}
  fleet_rounds: {kind: rounds, values: [0, 1, 2, 3, 10, 30]}
