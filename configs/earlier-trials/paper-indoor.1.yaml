# An earlier form of paper-indoor. Folders that were begun with it are carried on with it.
version: 1
title: One to four users on the simulated indoor channel
panels: decoder

sweep:
  channel: indoor
  max_frames: 600
  max_frame_errors: 32

cases:
  - {code: ldpc, decoder: ldpc-jd, users: 1, snr_db: -2 to 4}
  - {code: ldpc, decoder: ldpc-jd, users: 2, snr_db: 1 to 7}
  - {code: ldpc, decoder: ldpc-jd, users: 3, snr_db: 4 to 10}
  - {code: ldpc, decoder: ldpc-jd, users: 4, snr_db: 6 to 12}
  - {code: conv, decoder: rsjd, users: 1, snr_db: 0 to 8 step 2, max_frames: 200, max_frame_errors: 16}
  - {code: conv, decoder: rsjd, users: 2, snr_db: 2 to 12 step 2, max_frames: 200, max_frame_errors: 16}
  - {code: conv, decoder: rsjd, users: 3, snr_db: 6 to 14 step 2, max_frames: 200, max_frame_errors: 16}
  - {code: conv, decoder: rsjd, users: 4, snr_db: 8 to 16 step 2, max_frames: 200, max_frame_errors: 16}

quick:
  snr_db: [8, 12]
  frame.symbols: 54
  max_frames: 2
