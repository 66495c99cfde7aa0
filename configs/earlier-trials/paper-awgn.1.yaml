# An earlier form of paper-awgn. Folders that were begun with it are carried on with it.
version: 1
title: Two users at a fixed relative phase in white noise
panels: relative_phase_deg

sweep:
  users: 2
  level: symbol
  knowledge: genie
  channel: awgn
  phase_cover: off
  relative_phase_deg: [0, 45, 90]
  snr_db: [0 to 8, 10, 12, 16]
  max_frames: 200
  max_frame_errors: 16

cases:
  - {code: conv, decoder: [fsjd, rsjd, psud]}
  - {code: ldpc, decoder: [ldpc-jd, psud]}

quick:
  snr_db: [2, 5, 8]
  max_frames: 2
