"""Other stations' 802.11 frames, as our receiver's converter sees them."""

import math

import numpy as np

from aircomp.phy import ofdm
from aircomp.profile.schema import Impairments
from aircomp.radio.interface import Block
from aircomp.simulation.antennas import antenna_gains, draw_rayleigh
from aircomp.simulation.channel import Channel
from aircomp.support.arrays import Complex, samples_shape
from aircomp.wifi import frames

_SAMPLE_RATES = {"802.11a": 20e6, "802.11p": 10e6}
_MAX_CFO_HZ = 117e3  # the 20 ppm that 802.11 allows, at 5.85 GHz
_DELAY_SPREAD_SECONDS = 50e-9
_ECHO_SAMPLES = 9
# Our receiver's filter falls from one to zero between these fractions of its sample rate.
_PASSBAND, _STOPBAND = 0.42, 0.58
_MARGIN = 32  # samples on each side of a frame, for the filter's tails and the echoes


def frame_samples(channel: Impairments, sample_rate: float) -> int:
    """How many of our samples a foreign frame lasts."""
    seconds = frames.wifi_samples(_octets(channel)) / _SAMPLE_RATES[channel.wifi_standard]
    return math.ceil(round(seconds * sample_rate, 6))


def draw_starts(
    channel: Channel, span: int, sample_rate: float, rng: np.random.Generator
) -> list[int]:
    """Where foreign frames begin, counted from the start of a frame of ours that lasts `span`."""
    count = int(channel.wifi_frames + rng.random())
    length = frame_samples(channel, sample_rate)
    # Stations take turns. Frames that do not fit inside ours cover all of it.
    slack = span - count * length
    waits = np.sort(rng.integers(min(slack, 0), max(slack, 0), count, endpoint=True))
    if slack < 0:
        waits[:] = waits[0]
    return [int(wait) + number * length for number, wait in enumerate(waits)]


def draw_frame(
    channel: Impairments,
    start: int,
    signal_power: float,
    sample_rate: float,
    rng: np.random.Generator,
    antennas: int = 1,
) -> Block:
    """One frame with random contents and a carrier offset, through echoes to each antenna."""
    own_rate = _SAMPLE_RATES[channel.wifi_standard]
    psdu = frames.with_fcs(rng.bytes(_octets(channel) - frames.FCS_OCTETS))
    sent = frames.wifi_waveform(psdu, int(rng.integers(1, 128)))
    decay = np.exp(-np.arange(_ECHO_SAMPLES) / (2 * _DELAY_SPREAD_SECONDS * own_rate))
    echoes = decay * draw_rayleigh(_ECHO_SAMPLES, antennas, channel.antenna_correlation, rng)
    arrived = np.array([np.convolve(sent, taps) for taps in echoes])
    cfo = rng.uniform(-1, 1) * _MAX_CFO_HZ / own_rate
    arrived *= np.exp(1j * math.tau * cfo * np.arange(arrived.shape[1]))

    length, delay = frame_samples(channel, sample_rate), _MARGIN + rng.random()
    heard = np.array([_through_our_filter(row, own_rate / sample_rate, delay) for row in arrived])
    power = np.mean(np.abs(heard[:, _MARGIN:][:, :length]) ** 2)
    heard *= math.sqrt(signal_power * 10 ** (channel.wifi_db / 10) / power)
    heard *= np.array(antenna_gains(channel, antennas), np.complex64)[:, None]
    return Block(
        start - _MARGIN, heard.reshape(samples_shape(antennas, -1))[..., : length + 2 * _MARGIN]
    )


def add_overlap(burst: Block, samples: Complex, start: int = 0) -> None:
    """Add the part of `burst` that falls within `samples`, which begin at `start`."""
    low, high = max(start, burst.start), min(start + samples.shape[-1], burst.end)
    if low < high:
        samples[..., low - start : high - start] += burst.since(low).samples[..., : high - low]


def _octets(channel: Impairments) -> int:
    """The payload of the shortest frame that lasts `wifi_us`."""
    samples = round(channel.wifi_us * 1e-6 * _SAMPLE_RATES[channel.wifi_standard])
    symbols = math.ceil((samples - frames.PREAMBLE_SAMPLES) / ofdm.SYMBOL_SAMPLES) - 1
    octets = (symbols * frames.BITS_PER_SYMBOL - frames.coded_steps(0)) // 8
    return max(octets, frames.FCS_OCTETS)


def _through_our_filter(arrived: np.ndarray, ratio: float, delay: float) -> Complex:
    """Filtered, delayed by `delay` of our samples, and sampled `ratio` times more slowly."""
    size = 256 * math.ceil((len(arrived) / ratio + 2 * _MARGIN + 1) / 256)
    spectrum = np.fft.fft(arrived, round(size * ratio))
    bins = np.rint(np.fft.fftfreq(len(spectrum)) * len(spectrum)).astype(int)
    edge = np.clip((np.abs(bins) / size - _PASSBAND) / (_STOPBAND - _PASSBAND), 0, 1)
    spectrum *= np.cos(np.pi / 2 * edge) ** 2 * np.exp(-1j * math.tau * delay / size * bins)
    folded = np.zeros(size, np.complex128)
    np.add.at(folded, bins % size, spectrum)
    return np.fft.ifft(folded).astype(np.complex64)
