# An earlier form of paper-realtime. Folders that were begun with it are carried on with it.
version: 1
title: Decoding time and throughput on one core
workers: 1                     # neighbours would disturb the timings

sweep:
  code: ldpc
  channel: indoor
  receiver.best_effort: off    # as in service
  max_frames: 1000
  max_frame_errors: off

cases:
  - {users: 2, snr_db: 6}
  - {users: 3, snr_db: 10}
  - {users: 4, snr_db: 12}

quick:
  max_frames: 40
