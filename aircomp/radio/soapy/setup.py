"""Applies a profile to a SoapySDR device, and reads back what the driver made of it."""

import logging
import math
import time

from aircomp.errors import InputError, RadioError
from aircomp.profile.schema import SIMULATED, Radio
from aircomp.radio.soapy.api import RX, TX, Driver, parse_arguments
from aircomp.radio.soapy.channels import stream_channels
from aircomp.radio.software_offset import SoftwareOffset

_LOG = logging.getLogger("aircomp")

_Channel = tuple[int, int]  # the direction and the number

# Over a burst of one second at 10 MS/s, this is one sample.
_RATE_TOLERANCE = 1e-7
_RATE_ROUNDING_HZ = 1.0  # a Pluto rounds its rate down
_FREQUENCY_TOLERANCE_HZ = 1e3
_GAIN_TOLERANCE_DB = 1.0
_MODERATE_GAIN = 0.4
_DETOUR_HZ = 250e6  # a B2xx recalibrates after a step of over 200 MHz
_LOCK_SECONDS = 2.0
_IDENTIFYING_KEYS = {"addr", "serial", "resource"}
# By driver key, since nothing that these drivers answer gives them away.
_FALSE_CLOCK = {"RTLSDR"}  # a count of bytes kept on the host, so twice too fast
_ECHOES_ANY_RATE = {"Airspy"}


def check_arguments(device: str) -> None:
    """SoapySDR opens the first match, and UHD broadcasts to find one, so be specific."""
    given = parse_arguments(device)
    if "driver" not in given:
        raise InputError(
            f"radio.device must be {SIMULATED} or name a SoapySDR driver, as in "
            f"driver=uhd,addr=192.168.10.2, not {device!r}"
        )
    if given["driver"] == "uhd" and not _IDENTIFYING_KEYS & given.keys():
        raise InputError(
            "radio.device must say which USRP it means; add addr=192.168.10.2 or serial=..."
        )


def has_clock(driver: Driver) -> bool:
    return driver.call("hasHardwareTime", "") and driver.call("getDriverKey") not in _FALSE_CLOCK


def select_clock(driver: Driver, settings: Radio) -> None:
    if settings.clock_source == "auto":
        return
    source = _offered("radio.clock_source", settings.clock_source, driver.list("listClockSources"))
    driver.call("setClockSource", source)
    if source == "internal" or "ref_locked" not in driver.list("listSensors"):
        return
    deadline = time.monotonic() + _LOCK_SECONDS
    while driver.call("readSensor", "ref_locked") != "true":
        if time.monotonic() > deadline:
            raise RadioError(
                f"the radio does not lock to its {source} clock; check the 10 MHz reference, "
                "or set radio.clock_source to internal"
            )
        time.sleep(0.05)


def software_offset_for(driver: Driver, settings: Radio) -> SoftwareOffset:
    """It takes on `radio.lo_offset` unless the driver does."""
    stages = driver.list("listFrequencies", RX, 0) if settings.lo_offset else []
    is_applied = not stages
    if "BB" in stages:  # a LimeSDR has the stage, yet ignores the offset
        _tune(driver, (RX, 0), settings.center_frequency, settings.lo_offset)
        moved = driver.call("getFrequencyComponent", RX, 0, stages[0]) - settings.center_frequency
        is_applied = abs(moved) > abs(settings.lo_offset) / 2
    return SoftwareOffset(0 if is_applied else settings.lo_offset, settings.sample_rate)


def configure(driver: Driver, direction: int, settings: Radio, software: SoftwareOffset) -> float:
    """Every channel of that direction's stream. Returns the first one's gain in dB."""
    side, gains = "rx" if direction == RX else "tx", []
    for number in stream_channels(driver, direction, settings):
        channel, gain = (direction, number), getattr(settings, f"{side}_gain")
        _set_rate(driver, channel, software)
        if (antenna := getattr(settings, f"{side}_antenna")) != "auto":
            offered = driver.list("listAntennas", *channel)
            driver.call("setAntenna", *channel, _offered(f"radio.{side}_antenna", antenna, offered))
        _set_frequency(driver, channel, *_tuning(settings, software))
        _turn_agc_off(driver, channel)
        if direction == TX and number:  # it sends only zeros, but its carrier leaks
            gain = driver.call("getGainRange", *channel).minimum
        gains.append(_set_gain(driver, channel, f"radio.{side}_gain", gain))
    return gains[0]


def open_stream(driver: Driver, direction: int, settings: Radio) -> int:
    # By default UHD drops only a burst's late packets, and the rest would land in others' sum.
    arguments = {"underflow_policy": "next_burst"} if direction == TX else {}
    channels = stream_channels(driver, direction, settings)
    return int(driver.call("setupStream", direction, "CF32", channels, len(channels), arguments))


def clear_adc_offset(driver: Driver, settings: Radio, software: SoftwareOffset) -> None:
    """This only works once the stream exists."""
    frequency, lo_offset = _tuning(settings, software)
    detour = frequency - _DETOUR_HZ if frequency > 2 * _DETOUR_HZ else frequency + _DETOUR_HZ
    for stop in (detour, frequency):
        for number in stream_channels(driver, RX, settings):
            _tune(driver, (RX, number), stop, lo_offset)


def _set_rate(driver: Driver, channel: _Channel, software: SoftwareOffset) -> None:
    wanted = software.hardware_rate
    remedy = (
        "that much is needed to apply radio.lo_offset in software, so lower it or set it to 0"
        if software.factor > 1
        else "set radio.sample_rate on every node to a rate that it has (an N210 divides 100 MHz "
        "by a whole number)"
    )
    if driver.call("getDriverKey") in _ECHOES_ANY_RATE:
        rates = driver.array("listSampleRates", *channel)
        if wanted not in rates:
            offered = " or ".join(f"{rate / 1e6:.9g}" for rate in rates)
            raise InputError(f"the radio runs at {offered} MS/s, not {wanted / 1e6:.9g}; {remedy}")
    driver.call("setSampleRate", *channel, wanted)
    rate = driver.call("getSampleRate", *channel)
    if not math.isclose(rate, wanted, rel_tol=_RATE_TOLERANCE, abs_tol=_RATE_ROUNDING_HZ):
        raise InputError(
            f"the radio runs at {rate / 1e6:.9g} MS/s when asked for {wanted / 1e6:.9g}; {remedy}"
        )
    if software.offset_hz:  # the channel lies off the centre of the analogue filter
        driver.call("setBandwidth", *channel, wanted)


def _tuning(settings: Radio, software: SoftwareOffset) -> tuple[float, float]:
    """The frequency and the oscillator offset to ask the driver for."""
    if software.offset_hz:
        return settings.center_frequency + software.offset_hz, 0
    return settings.center_frequency, settings.lo_offset


def _set_frequency(driver: Driver, channel: _Channel, wanted: float, lo_offset: float) -> None:
    remedy = "choose a radio.center_frequency and radio.lo_offset within its range"
    _tune(driver, channel, wanted, lo_offset)
    tuned = driver.call("getFrequency", *channel)
    if abs(tuned - wanted) > _FREQUENCY_TOLERANCE_HZ:
        raise InputError(
            f"the radio tunes to {tuned / 1e6:.9g} MHz when asked for {wanted / 1e6:.9g}; {remedy}"
        )
    # Some drivers read back whatever they were given.
    bands = driver.array("getFrequencyRange", *channel)
    if bands and not any(band.minimum <= wanted <= band.maximum for band in bands):
        offered = " and ".join(f"{b.minimum / 1e6:g} to {b.maximum / 1e6:g}" for b in bands)
        raise InputError(f"the radio covers {offered} MHz, not {wanted / 1e6:.9g}; {remedy}")


def _tune(driver: Driver, channel: _Channel, frequency: float, lo_offset: float) -> None:
    stages = driver.list("listFrequencies", *channel)
    if stages and "BB" not in stages:
        # Tuned as a whole, an RTL-SDR would take any remainder for its correction in ppm.
        driver.call("setFrequencyComponent", *channel, stages[0], frequency, {})
    else:
        arguments = {"OFFSET": f"{lo_offset:.0f}"} if lo_offset else {}
        driver.call("setFrequency", *channel, frequency, arguments)


def _turn_agc_off(driver: Driver, channel: _Channel) -> None:
    """It would move the gain within a frame, and power control needs to know the gain."""
    if driver.call("hasGainMode", *channel):
        driver.call("setGainMode", *channel, False)
        if driver.call("getGainMode", *channel):
            _LOG.warning("The radio keeps its AGC on, so frames may fail; update its driver.")


def _set_gain(driver: Driver, channel: _Channel, setting: str, wanted: float | str) -> float:
    limits = driver.call("getGainRange", *channel)
    low, high = limits.minimum, limits.maximum
    gain = low + _MODERATE_GAIN * (high - low) if isinstance(wanted, str) else wanted
    # Checked first, since a driver would clamp a mistyped gain to its maximum.
    if not low - _GAIN_TOLERANCE_DB <= gain <= high + _GAIN_TOLERANCE_DB:
        raise InputError(f"{setting} must be from {low:g} to {high:g} dB here, not {gain:g}")
    driver.call("setGain", *channel, gain)
    actual = float(driver.call("getGain", *channel))
    if not isinstance(wanted, str) and abs(actual - gain) > _GAIN_TOLERANCE_DB:
        _LOG.warning("The radio set %s to %g dB when asked for %g.", setting, actual, gain)
    return actual


def _offered(setting: str, wanted: str, offered: list[str]) -> str:
    for name in offered:
        if name.lower() == wanted.lower():
            return name
    raise InputError(
        f"this radio has no {setting} {wanted!r}; use one of: {', '.join(['auto', *offered])}"
    )
