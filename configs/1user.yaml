# One device at a time: the baseline without collisions.
# This file spells out every setting at its default; the other built-in profiles extend it.
version: 1

radio:
  center_frequency: 5.85 GHz
  sample_rate: 10 MS/s         # the devices' rate; faster captures are resampled to it
  device: simulated            # or SoapySDR arguments, as in driver=uhd,addr=192.168.10.2
  rx_gain: auto                # in dB; auto is 40 % of the way up the radio's range
  tx_gain: off                 # in dB; a real radio never transmits while this is off
  antennas: 1                  # receive channels of the server or listener, 1 to 4
  rx_antenna: auto             # the driver's default, or a port such as RX2
  tx_antenna: auto
  clock_source: auto           # the driver's default, or internal, external, gpsdo, ...
  lo_offset: 0 Hz              # moves the oscillator's leakage out of the band
  clear_adc_offset: false      # true tunes away and back once, which a B2xx needs near 5.8 GHz
  settling: 20 ms              # samples to discard after tuning
  burst_padding: 50 us         # silence on each side of a frame, while the transmitter settles
  send_lead: 3 ms              # how long before its time a frame must be with the driver
  stall_timeout: 1 s           # without samples for this long, restart the stream; then reopen
  power_offset: 0 dB           # a device adds this to its power, for unlike hardware
  timing_offset: 0             # a device sends this many samples later, for unlike hardware

frame:                         # devices and receiver must agree on all but value_bits
  version: 1                   # of the air interface: 1 is the paper's; 2 survives a real room
  slots: 1                     # devices that may send at once, 1 to 8
  symbols: 513                 # data symbols, a multiple of 27 up to 4050; 513 last 4.1 ms
  code: ldpc                   # ldpc: 802.11n (1296, 648); conv: 802.11a (133, 171)
  modulation: bpsk             # version 2 also has qpsk (up to 4 slots), 16qam (2) and 64qam (1)
  rate: 1/2                    # of the code; version 2 also has 2/3, 3/4 and 5/6
  value_bits: 8                # 1 to 16; the receiver reads it from each frame's header

receiver:
  decoder: auto                # ldpc: ldpc-cascade, ldpc-jd or psud; conv: fsjd, rsjd, bcjr, psud
  backend: auto                # auto, native, opencl, or reference (the paper's algorithm; slow)
  simd: auto                   # auto, or force avx512, avx2 or baseline (128 bits)
  opencl_device: auto          # or a number such as 0:1, or part of a device's name
  threads: auto                # frames decoded at once; auto is one a core, up to 8
  max_iterations: 40           # ldpc: for each codeword and attempt
  survivors: auto              # rsjd, bcjr: a number, or all; auto is 256, 1024, 4096 for 2, 3, 4+ users
  threshold: 16                # rsjd, bcjr: drop states this many nats behind the best; or off
  reestimations: 3             # further attempts at a failed frame, each with a refined channel
  oscillator_linewidth: 4 Hz   # phase noise to expect; higher tracks faster but more noisily
  best_effort: false           # true also uses frames that fail the sum check, and marks them
  repeat_memory: 100 MB        # for failed frames, each to be decoded with its repeat; or off
  queue_frames: 64             # live frames that may await decoding; more are dropped

rounds:
  devices: unknown             # in all groups together; a number delivers a round once they are in
  max_open: 4                  # rounds awaiting more frames; one more delivers the stalest
  max_values: 20e6             # longest vector that a header may announce

mac:                           # the trigger protocol; devices read only the first three
  network: 0                   # devices obey only this network's triggers; version 2 frames carry it
  key_file: none               # a file with the shared key that authenticates triggers
  trigger_max_age: 5 s         # with a key: how far the hosts' clocks may differ; or off
  selection: fixed             # adaptive chooses groups, power, modulation and rate by each link
  minimize: auto               # adaptive: wall-time counts decoding (auto, live); air-time does not
  start_delay: 20 ms           # from the end of a trigger to the first frame
  frame_spacing: auto          # from one frame's start to the next; auto is the decoder's pace
  max_burst: 1 s               # the longest that one trigger may make the devices send
  max_attempts: 6              # times that a device is asked for one frame
  device_timeout: 2 s          # how long a silent device is called before it is left out
  target_snr: 15 dB            # for each device, over the noise; for adaptive, the most
  busy_threshold: 6 dB         # the channel is busy this far above the noise
  busy_timeout: 3 s            # a channel that is busy for this long ends the round
  initial_scale: 1.0           # for the first round that names none; later ones adapt
  clip_target: 1e-4            # the share of values that an adapted scale should clip

air:                           # used while radio.device is simulated
  seed: 0
  oscillator_ppm: 2.5          # each radio's error is drawn within plus or minus this
  weakest_snr: 22 dB           # of the farthest possible device at full power
  path_loss_spread: 15 dB      # devices are up to this much nearer
  # docs/simulation.md explains the rest, and examples/room.yaml sets a moderate amount of each.
  multipath: exponential       # or a published model, such as tgn-d
  delay_spread_ns: 50
  responses_file: none         # an .npz file of measured responses, in place of the two above
  doppler_hz: 0
  linewidth_hz: 1
  phase_jitter_deg: 0
  tx_iq_gain_db: 0
  tx_iq_phase_deg: 0
  tx_leakage_db: off           # the carrier, over a transmitter's full power
  amplifier_backoff_db: off    # saturation, over a transmitter's full power
  tones: 0
  tone_db: 0                   # over frame.slots devices together, each at mac.target_snr
  tone_hz: random
  wifi_us: 0                   # the length of other stations' frames; 0 is none
  wifi_db: 0                   # measured like tone_db
  wifi_standard: 802.11a       # 20 MHz wide, or 802.11p for 10 MHz
  wifi_per_second: 100
  antenna_correlation: 0       # of the fading at any two antennas, from 0 to 1
  weak_antenna: 1              # counted from 0
  weak_antenna_db: 0           # how much weaker it is; dead leaves it only noise

daemon:
  mode: auto                   # passive or rounds; auto runs rounds if the radio may transmit
  round_timeout: 2 s           # passive: deliver a round this long after its last frame or call
  max_pending: 16              # rounds that may wait for their turn
  keep_rounds: all             # a number deletes the oldest aggregates beyond it
  keep_failed_iq: off          # a size such as 200 MB keeps the newest failed frames as SigMF
