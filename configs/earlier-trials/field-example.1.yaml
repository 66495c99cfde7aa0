# An earlier form of field-example. Folders that were begun with it are carried on with it.
version: 1
title: Two devices, decoded jointly and one by one

source: live
profile: 2user
keep_iq: yes
seed: 0

sweep:
  users: 2

  mac.target_snr: 20 dB

  decoder: [ldpc-jd, psud]
  snr_db: 2 to 10 step 2

  max_frames: 96
  max_frame_errors: 30

quick:
  snr_db: [2, 10]
  max_frames: 8
