# One device at a time: the baseline without collisions.
# This file spells out every setting at its default; the other built-in profiles extend it.
version: 1

radio:
  center_frequency: 5.85 GHz   # written into simulated captures
  sample_rate: 10 MS/s         # the devices' rate; faster captures are resampled to it

frame:                         # devices and receiver must agree on slots, symbols and code
  slots: 1                     # devices that may send at once, 1 to 8
  symbols: 513                 # data symbols, a multiple of 27 up to 4050; 513 last 4.1 ms
  code: ldpc                   # ldpc: 802.11n (1296, 648); conv: 802.11a (133, 171)
  value_bits: 8                # 2 to 16; the receiver reads it from each frame's header

receiver:
  decoder: auto                # for ldpc: ldpc-jd or psud; for conv: fsjd, rsjd, bcjr or psud
  backend: auto                # auto, native, opencl, or reference (the paper's algorithm; slow)
  simd: auto                   # auto, or force avx512, avx2 or baseline
  opencl_device: auto          # or a number such as 0:1, or part of a device's name
  threads: auto                # frames decoded at once; auto is one a core, up to 8
  max_iterations: 40           # ldpc: for each codeword and attempt
  survivors: auto              # rsjd, bcjr: a number, or all; auto is 256, 1024, 4096 for 2, 3, 4+ users
  threshold: 16                # rsjd, bcjr: drop states this many nats behind the best; or off
  reestimations: 3             # further attempts at a failed frame, each with a refined channel
  oscillator_linewidth: 4 Hz   # phase noise to expect; higher tracks faster but more noisily
  best_effort: false           # true also uses frames that fail the sum check, and marks them

rounds:
  devices: unknown             # in all groups together; a number delivers a round once they are in
  max_open: 4                  # rounds awaiting more frames; one more delivers the stalest
  max_values: 20e6             # longest vector that a header may announce
