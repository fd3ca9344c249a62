defaults:
  - common
  - scenario: walker
  - hardware: ideal
  - _self_
  - optional preset: simulate_${scenario}  # the band and the beams of a real system
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# scenario=walker is the paper's constellation, and scenario=real takes scenario.constellation.path=FILE.
# scenario=itu_system_3, itu_system_3_low and itu_system_4 are satellites of real size.
# hardware=ideal or hardware=practical; a single setting goes like hardware.pointing_error_deg=1.
# csi_error.angle_deg and the other keys of csi_error make the CSI imperfect.

terminals: 480  # a count, or a file of places: a table, GeoJSON, KML, GPX, Shapefile or GeoPackage
encoding: null  # of that table, if it is in a legacy code page
sheet: null  # of that table, if several sheets of a workbook hold one
layer: null  # of that file, if it is a GeoPackage; null reads every layer
columns: null  # of that table, if it has no header, such as [id,name,lat,lon]
weight_column: null  # of that file, such as population; null takes a column called weight
schemes: [steered, ms_jocdwm, beamnet]  # names, checkpoints or run folders
demand_mbit_s: null  # of a terminal: a number, a range like [1,4], or {levels:[1,2,4]}; null is a full buffer
criterion: null  # what pricing aims at in each slot: max_min, min_power, met_demand or energy_efficiency

fleet: false  # true lets every satellite in view serve and interfere; false has one serving set alone
rounds: 16  # of fleet_wsr, coordinated and steered_pc in each slot
protect: null  # a file of zones in which the flux density is limited, or a list of files
flux_limit_db: null  # in dBW/m²/MHz, for zones that have none; null is -109
flux_confidence: null  # such as 0.98, to hold each limit in that share of the hardware's errors
zone_columns: null  # of a table of zones without a header, such as [name,lat,lon]
zone_sheet: null  # of a workbook, if several sheets hold zones
zone_layer: null  # of a GeoPackage; null reads every layer
zone_encoding: null  # of a table of zones in a legacy code page
zone_long_edges: null  # short or literal: whether an edge over 180 degrees crosses the date line

duration_s: 600  # of the simulated time
start_time: null  # UTC, like 2026-05-30T12:00:00; null is midnight, or the epoch of real orbits
step_s: 1  # how often the satellites move and handovers take place
slots_per_step: 4  # how many are simulated; they stand for all slots of the step
seed: 0  # of the terminals' places and of every draw
repeats: 1  # runs with the seeds from there on; several give 95% intervals
workers: null  # threads, among which schemes and repeats are shared out; null is one per core

scheduler: proportional_fair  # or round_robin
users_per_slot: null  # null lets tuning runs choose it for each scheme; a number fixes it for all
harm_share: null  # how much the scheduler minds that beams overlap; null lets the tuning runs choose
fairness_window_s: 30  # over which the scheduler averages a terminal's throughput
hysteresis_deg: 5  # by how much a satellite must stand higher than the one that it replaces

bandwidth_mhz: 20  # every subcarrier has scenario.power_dbm, so the radiated power grows with it
blockage: false  # true for the channel model's surroundings, or dense_urban, urban, suburban, rural
blockage_s: 5  # how long a link keeps its line of sight, or lacks it
beam_age_s: 0  # how old the directions are from which the beams are formed
phase_holds: false  # true lets the phase error hold for a whole codeword, at 10% block errors
outage_mbit_s: 1  # a terminal with less throughput is in outage
draws: 128  # of fading and phase error, in each slot

# Set these like scenario.array=16x16. `satprecode simulate --cfg job` prints all the others, such as
# scenario.power_dbm, scenario.phase_var, scenario.region.radius_km and scenario.region.towns.
scenario:
  num_users: 64  # a slot and serving set; the tuning runs start from it
  min_elevation_deg: 10  # a lower satellite does not serve

hydra:
  job:
    env_set:
      SATPRECODE_JOB: simulate
