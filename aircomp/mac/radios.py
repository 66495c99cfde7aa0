"""Chooses the live radio that a profile names, and paces attempts to bring one back."""

from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.profile.schema import SIMULATED
from aircomp.radio.interface import Radio
from aircomp.radio.soapy.radio import SoapyRadio
from aircomp.simulation.air import SimulatedRadio

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.25, 30.0


def is_simulated(profile: Profile) -> bool:
    return profile.radio.device == SIMULATED


def make_radio(profile: Profile, *, transmits: bool, device_id: int | None = None) -> Radio:
    """Hardware is not touched until `start`. A device uses one antenna, whatever the profile."""
    if device_id is not None:
        profile = with_overrides(profile, {"radio.antennas": 1})
    if is_simulated(profile):
        return SimulatedRadio(profile, device_id, transmits)
    return SoapyRadio(profile, transmits)


def retry_delay(failures: int) -> float:
    """Seconds to wait after that many failures in a row."""
    return float(min(_FIRST_RETRY_SECONDS * 2 ** min(failures - 1, 16), _LAST_RETRY_SECONDS))
