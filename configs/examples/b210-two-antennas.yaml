# A server or listener on both receivers of a USRP B210. Devices keep b210.yaml.
# It follows UHD's documentation and source, and has not run on a radio.
version: 1
extends: b210.yaml

radio:
  antennas: 2                  # RX2 of sides A and B; triggers leave from side A's TX/RX
  # With two channels the master clock may be at most 30.72 MHz.
  device: driver=uhd,type=b200,serial=0000000,master_clock_rate=20e6,num_recv_frames=256,num_send_frames=256
  lo_offset: 5 MHz             # the signal must stay within the 20 MHz that are sampled
