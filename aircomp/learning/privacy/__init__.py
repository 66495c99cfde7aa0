"""Pairwise masks, which leave only a group's sum to be read. See docs/privacy.md."""
