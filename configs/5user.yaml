# Five devices send at once, on air interface version 2. 1user.yaml lists and explains every setting.
version: 1
extends: 1user

radio:
  center_frequency: 5.85 GHz
  sample_rate: 10 MS/s

frame:
  version: 2
  slots: 5                     # any of them may stay silent
  symbols: 486                 # a multiple of 81, for the stronger 1944-bit code
