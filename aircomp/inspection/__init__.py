"""Finds out what a recording holds, from bounded pieces of it."""
