# A USRP B210 or B200 on USB 3. Copy it to each host and edit it.
# It follows UHD's documentation and source, and has not run on a radio.
version: 1
extends: adaptive              # or 4user, for fixed groups and the paper's waveform

radio:
  # `uhd_find_devices` shows the serial. The frame counts enlarge UHD's small USB buffers.
  device: driver=uhd,type=b200,serial=0000000,master_clock_rate=40e6,num_recv_frames=256,num_send_frames=256
  sample_rate: 10 MS/s
  # Both gains come from the link budget in docs/radios.md, for 47 dB of cables and attenuators.
  rx_gain: 50 dB               # 0 to 76
  # Nothing is sent until you remove the # below. Cable the radios through attenuators first, or
  # hold a licence for the frequency. A device never sends louder than this gain allows.
  # tx_gain: 80 dB             # 0 to 89.75
  rx_antenna: RX2
  tx_antenna: TX/RX
  lo_offset: 8 MHz             # UHD's calibration tools do not serve a B2xx, so its carrier leaks
  clear_adc_offset: true
  settling: 1 s

# mac:
#   key_file: aircomp.key      # the same secret on every host, beside this file
