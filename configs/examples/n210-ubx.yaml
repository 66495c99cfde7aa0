# A USRP N210 with a UBX daughterboard, as in the paper. Copy it to each host and edit it.
# It follows UHD's documentation and source, and has not run on a radio.
version: 1
extends: adaptive              # or 4user, for fixed groups and the paper's waveform

radio:
  device: driver=uhd,type=usrp2,addr=192.168.10.2   # this host's radio
  sample_rate: 10 MS/s         # 100 MHz over an even number; odd ones droop at the band's edges
  # Both gains come from the link budget in docs/radios.md, for 47 dB of cables and attenuators.
  rx_gain: 20 dB               # 0 to 31.5
  # Nothing is sent until you remove the # below. Cable the radios through attenuators first, or
  # hold a licence for the frequency. A device never sends louder than this gain allows.
  # tx_gain: 25 dB             # 0 to 31.5
  rx_antenna: RX2              # receiving on TX/RX lengthens the transmitter's start-up
  tx_antenna: TX/RX
  lo_offset: 12 MHz            # calibrate at this offset too
  settling: 1 s

# mac:
#   key_file: aircomp.key      # the same secret on every host, beside this file
