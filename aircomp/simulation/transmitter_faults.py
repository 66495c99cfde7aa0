"""What a radio's modulator and amplifier do to a waveform before it leaves the antenna."""

import math
from functools import cache

import numpy as np

from aircomp.profile.schema import Impairments
from aircomp.support.arrays import Complex


def as_transmitted(waveform: Complex, channel: Impairments, full_power: float = 1.0) -> Complex:
    """Leakage and saturation are set against `full_power`, at which the mean power is kept."""
    is_skewed = channel.tx_iq_gain_db or channel.tx_iq_phase_deg
    if not is_skewed and channel.tx_leakage_db == channel.amplifier_backoff_db == "off":
        return waveform
    sent = waveform.astype(np.complex64)
    if is_skewed:
        skew_rails(sent, channel.tx_iq_gain_db, channel.tx_iq_phase_deg)
        sent *= math.sqrt(2 / (1 + 10 ** (channel.tx_iq_gain_db / 10)))
    if channel.tx_leakage_db != "off":
        sent += math.sqrt(full_power * 10 ** (channel.tx_leakage_db / 10))
    if channel.amplifier_backoff_db != "off":
        saturation = 10 ** (channel.amplifier_backoff_db / 10)
        drive = (sent.real**2 + sent.imag**2) / (full_power * saturation)
        sent *= np.sqrt(_power_gain(drive) / _mean_power_gain(saturation))
    return sent


def skew_rails(samples: Complex, gain_db: float, phase_deg: float) -> None:
    """IQ imbalance, in place: the Q rail is too strong, and leans towards I."""
    skew = math.radians(phase_deg)
    quadrature = samples.imag * math.cos(skew) + samples.real * math.sin(skew)
    samples.imag = quadrature * 10 ** (gain_db / 20)


def _power_gain(drive: np.ndarray) -> np.ndarray:
    """Rapp's amplifier with a smoothness of 2. `drive` is input power over saturated power."""
    return np.asarray(1 / np.sqrt(1 + drive**2))


@cache
def _mean_power_gain(saturation: float) -> float:
    """For OFDM, whose instantaneous power is exponentially distributed."""
    powers = -np.log(np.linspace(0, 1, 2001)[1::2])
    return float(np.average(_power_gain(powers / saturation), weights=powers))
