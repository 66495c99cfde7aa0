# The paper's USRP experiment, on the simulated indoor channel with the whole receiver.
version: 1
title: One to four users on the simulated indoor channel
panels: decoder

sweep:
  channel: indoor
  max_frames: 600
  max_frame_errors: 32

# By default rsjd keeps the paper's 256, 1024 and 4096 states for two, three and four users.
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
  frame.symbols: 108
  max_frames: 96
  max_frame_errors: 8
