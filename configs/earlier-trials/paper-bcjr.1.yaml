# An earlier form of paper-bcjr. Folders that were begun with it are carried on with it.
version: 1
title: BCJR against Viterbi for two users
panels: relative_phase_deg

sweep:
  users: 2
  code: conv
  snr_db: 2 to 10 step 2
  frame.symbols: 108
  max_frames: 64
  max_frame_errors: off

cases:
  - level: symbol
    knowledge: genie
    channel: awgn
    phase_cover: off
    relative_phase_deg: [0, 45, 90]
    decoder: [rsjd, bcjr]
    receiver.survivors: 256
  - level: symbol
    knowledge: genie
    channel: awgn
    phase_cover: off
    relative_phase_deg: [0, 45, 90]
    decoder: [fsjd, bcjr]
    receiver.survivors: all
    max_frames: 4
  - {channel: indoor, decoder: [rsjd, bcjr], receiver.survivors: 256}

quick:
  snr_db: [6]
  frame.symbols: 27
  max_frames: 2
