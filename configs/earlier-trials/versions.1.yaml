# An earlier form of versions. Folders that were begun with it are carried on with it.
version: 1
title: Air interface versions 1 and 2, with four users
profile: 4user
panels: channel

sweep:
  channel: [indoor, room]      # room adds motion, a tone, Wi-Fi frames and cheap radios' faults
  frame.version: [1, 2]
  decoder: ldpc-cascade
  snr_db: [7, 8, 9, 10, 11, 12, 14, 16]
  max_frames: 400
  max_frame_errors: 32

quick:
  snr_db: [8, 9, 12]
  frame.symbols: 162
  max_frames: 16
