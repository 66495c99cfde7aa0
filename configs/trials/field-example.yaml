# A live trial. As it stands its radios are simulated. For real ones, copy this file, name your
# server's profile below, and on each device's host run, with N = 0 and 1:
#
#   aircomp device --profile YOURS --test-vector --id N
version: 1
title: Two devices, decoded jointly and one by one

# To decode the same samples again, change this to the iq folder of the first run. `simulation`
# runs the same sweep with no radios.
source: live
profile: 2user                 # its radio.device, gains and frequency are the server's
keep_iq: yes                   # about 350 kB a frame
seed: 0                        # of the vectors and the added noise

sweep:
  users: 2                     # devices 0 and 1

  # The devices set their transmit power to arrive at this SNR. A list records once for each.
  mac.target_snr: 20 dB

  # These need no further air time: every combination is decoded from the same samples.
  decoder: [ldpc-jd, psud]
  snr_db: 2 to 10 step 2       # noise is added to get there; `as-received` adds none

  max_frames: 96
  max_frame_errors: 30

quick:
  max_frames: 16
