name: channels
figures:
  channels:
    points:
      - {channel: quadriga_dense_urban}
      - {channel: quadriga_urban}
      - {channel: quadriga_suburban}
      - {channel: quadriga_rural}
      - {channel: 3gpp_dense_urban_s}
      - {channel: 3gpp_urban_s}
      - {channel: 3gpp_suburban_s}
      # 20 dB more power makes up for the path loss at 20 GHz, and leaves the models' own effect.
      - {channel: 3gpp_dense_urban_ka, power_dbm: 55}
      - {channel: 3gpp_urban_ka, power_dbm: 55}
      - {channel: 3gpp_suburban_ka, power_dbm: 55}
