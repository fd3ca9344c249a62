defaults:
  - common
  - scenario: walker
  - hardware: ideal
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

terminals: 480  # a count, or a table with id, latitude_deg, longitude_deg and optionally weight
encoding: null  # of that table, if it is in a legacy code page
sheet: null  # of that table, if several sheets of a workbook hold one
schemes: [steered, ms_jocdwm, beamnet]  # names, checkpoints or run folders

duration_s: 600
start_time: null  # UTC, like 2026-05-30T12:00:00; null is midnight, or the epoch of real orbits
step_s: 1  # how often the satellites move and the serving set is renewed
slots_per_step: 4
users_per_slot: null  # null is scenario.num_users, and for steered its best; or best, or a number
scheduler: proportional_fair  # or in_turn
fairness_window_s: 30
bandwidth_mhz: 20
hysteresis_deg: 5
blockage: false  # true for the channel model's surroundings, or dense_urban, urban, suburban, rural
blockage_s: 5
outage_mbit_s: 1
draws: 128  # of fading and phase error, in each slot

scenario:
  num_users: 64  # a slot; with terminals to choose from, that beats the paper's 48
  min_elevation_deg: 10

hydra:
  job:
    env_set:
      SATPRECODE_JOB: simulate
