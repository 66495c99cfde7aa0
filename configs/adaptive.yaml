# The server chooses who sends together, and at what power, modulation and rate.
# 1user.yaml lists and explains every setting.
version: 1
extends: 1user

radio:
  center_frequency: 5.85 GHz
  sample_rate: 10 MS/s

frame:                         # without a server to choose, as in a simulated capture, these hold
  version: 2
  slots: 8                     # the most devices at once
  symbols: 648                 # the longest frame

mac:
  selection: adaptive
  target_snr: 30 dB            # the most that a device is asked for
  max_burst: 500 ms            # the choice is reconsidered after each burst
