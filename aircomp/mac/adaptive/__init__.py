"""Rounds in which the server chooses who sends together, at what power and at what rate."""
