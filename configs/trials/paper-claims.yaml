# The paper's section VI-B says that LDPC-JD keeps the SUM BER under 1e-3 at these three SNRs. A few
# badly wrong frames decide that, so it takes many frames, and no point stops early.
version: 1
title: The paper's three SNR claims, on the simulated indoor channel
seed: 1                        # other frames than paper-indoor's

sweep:
  code: ldpc
  decoder: ldpc-jd
  channel: indoor
  max_frames: 20000
  max_frame_errors: off

cases:
  - {users: 2, snr_db: 6, max_frames: 160000}   # its rate is close to the claim
  - {users: 3, snr_db: 10}
  - {users: 4, snr_db: 12}

quick:
  max_frames: 600
