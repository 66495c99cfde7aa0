import numpy as np

from aircomp import make_channel
from aircomp.phy import ofdm
from aircomp.simulation.collision import LEAD_SAMPLES, collide

RATE = 10e6


def power(samples, axis=None):
    return np.mean(np.abs(samples) ** 2, axis=axis)


def decibels(ratio):
    return 10 * np.log10(ratio)


def quiet(**changes):
    """No noise, and nothing else but `changes`."""
    return make_channel("awgn", **{"snr_db": 200, **changes})


def arrived(sent, channel, seed=0):
    collision = collide({0: sent.astype(np.complex64)}, channel, RATE, np.random.default_rng(seed))
    return collision.samples[LEAD_SAMPLES:-LEAD_SAMPLES]


def sounded(channel, symbols, seed=0):
    """(symbol, used subcarrier): the gain, measured every 64 samples with a known signal."""
    known = np.exp(1j * np.pi * np.arange(ofdm.USED) ** 2 / ofdm.USED)
    samples = arrived(np.tile(ofdm.to_time(known), symbols + 2), channel, seed)[64:-64]
    spectra = np.fft.fft(samples.reshape(-1, 64), norm="forward")
    return spectra[:, ofdm.USED_CARRIERS] * np.sqrt(ofdm.USED) / known
