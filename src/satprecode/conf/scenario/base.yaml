# The paper's table, without its constellation.
_target_: satprecode.Scenario
num_users: 48
num_satellites: 5
array: 10x10
power_dbm: 35  # per satellite and subcarrier
phase_var: 0.5  # rad²
k_factor_db: null  # one value for all links; null takes the channel model's
channel: quadriga_urban
carrier_ghz: null  # null is 2, or 20 for a Ka-band model
zenith_loss_db: null  # null is the loss by gases
min_elevation_deg: 0
demand: null  # of a user, in bit/s/Hz: a number, a range like [1,4], or {levels:[1,2,4]}
terminal:
  array: 1x1
  receiver: beam  # or mmse or sic, with a stream from each satellite
  dish_gain_dbi: null  # makes it a dish; scenario.terminal=vsat is that of 3GPP
  noise_temperature_k: null  # of the dish, in place of the link budget's noise
region:
  _target_: satprecode.Region
  radius_km: 800
  latitude_deg: null  # null draws a centre for each drop
  longitude_deg: null
  towns: 0  # how many each drop has
  town_share: 0.5  # of the users, who then live in them
  town_radius_km: 20
link_budget:
  _target_: satprecode.LinkBudget
  element_gain_dbi: 6
  receive_gain_dbi: 0
  array_gain: true
  noise_figure_db: 7
  temperature_k: 290
  bandwidth_hz: 30000
