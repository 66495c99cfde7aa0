"""From real values to source bits, and from SUM bits back to verified sums."""
