"""What a radio demands before it receives on several channels."""

import math

from aircomp.errors import InputError
from aircomp.profile.schema import Radio
from aircomp.radio.soapy.api import RX, Driver, parse_arguments
from aircomp.radio.software_offset import band_needed_hz

_B2XX = "b200"  # the driver key
_FASTEST_B210_CLOCK = 30.72e6  # with two channels


def stream_channels(driver: Driver, direction: int, settings: Radio) -> range:
    """A B210 cannot receive on two channels and transmit on one."""
    is_paired = direction == RX or driver.call("getDriverKey") == _B2XX
    return range(settings.antennas if is_paired else 1)


def prepare_channels(driver: Driver, settings: Radio) -> None:
    """Call this before setting a rate."""
    if settings.antennas == 1:
        return
    if (present := driver.call("getNumChannels", RX)) < settings.antennas:
        raise InputError(
            f"radio.antennas is {settings.antennas}, but the radio {settings.device} receives on "
            f"only {present}; lower it, or use a radio with more channels (a B210 has 2)"
        )
    if driver.call("getDriverKey") == _B2XX:
        _set_b210_clock(driver, settings)


def _set_b210_clock(driver: Driver, settings: Radio) -> None:
    rate, limit = settings.sample_rate, f"{_FASTEST_B210_CLOCK / 1e6:g}"
    if rate > _FASTEST_B210_CLOCK:
        raise InputError(
            f"with two antennas a B210 takes at most {limit} MS/s; lower radio.sample_rate on "
            "every node, or set radio.antennas to 1"
        )
    # Its filters are flattest when they halve the rate.
    best = rate * 2 ** min(math.floor(math.log2(_FASTEST_B210_CLOCK / rate)), 8)
    if "master_clock_rate" not in parse_arguments(settings.device):
        driver.call("setMasterClockRate", best)
    if (clock := driver.call("getMasterClockRate")) > _FASTEST_B210_CLOCK:
        raise InputError(
            f"with two antennas a B210's clock is at most {limit} MHz, not {clock / 1e6:g}; put "
            f"master_clock_rate={best / 1e6:g}e6 in radio.device"
        )
    if band_needed_hz(settings.lo_offset, rate) > clock:
        most = (clock - band_needed_hz(0, rate)) / 2
        raise InputError(
            f"radio.lo_offset moves the signal outside the {clock / 1e6:g} MHz that a B210 samples "
            f"with two antennas; keep it within {math.floor(most / 1e5) / 10:g} MHz"
        )
