"""Flower strategies that aggregate over the air. docs/flower.md shows their use."""

from aircomp.support.extras import needs_extra, require_version

require_version("flwr", "1.42")
with needs_extra("flower", ImportError):
    from aircomp.learning.flower.mod import radio_mod
    from aircomp.learning.flower.radio import RadioFedAvg
    from aircomp.learning.flower.simulated import AirFedAvg

__all__ = ["AirFedAvg", "RadioFedAvg", "radio_mod"]
