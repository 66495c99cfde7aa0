"""The waveform: OFDM numerology, the uplink frame and its transmitter."""
