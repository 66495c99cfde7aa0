# The paper's Appendix C. No point stops early, so each BCJR decoder meets exactly the frames of
# its Viterbi counterpart: 256 survivors pair with rsjd, and all of them with fsjd.
version: 1
title: BCJR against Viterbi for two users
panels: relative_phase_deg

sweep:
  users: 2
  code: conv
  snr_db: [0 to 6, 8, 10]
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
    quick: {max_frames: 1, snr_db: 0 to 4}
  - {channel: indoor, decoder: [rsjd, bcjr], receiver.survivors: 256}

quick:
  frame.symbols: 27
  max_frames: 32
