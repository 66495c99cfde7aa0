"""The air time of one round: colliding, taking turns, OFDMA and the sum capacity."""
