# Four devices on live simulated air, with the troubles of the `room` channel.
version: 1
extends: 4user

air:
  doppler_hz: 20
  linewidth_hz: 4
  phase_jitter_deg: 1.5
  tx_iq_gain_db: 0.2
  tx_iq_phase_deg: 1
  tx_leakage_db: -30
  amplifier_backoff_db: 9
  tones: 1
  tone_db: -10
  wifi_us: 100
  wifi_per_second: 120         # one for every two frames of 4.2 ms
