"""Runs one frame through a receiver, and keeps the raw SUM bits that scoring needs."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from aircomp.decoders.interface import Decoder
from aircomp.phy import ofdm
from aircomp.phy.uplink import FrameShape
from aircomp.profile import Profile
from aircomp.radio.interface import Block
from aircomp.receiver.chain import FrameWork, Stages, chain, in_turn, stages_for
from aircomp.receiver.decode import DecodedFrame
from aircomp.receiver.detect import Detection
from aircomp.receiver.estimate import Estimate
from aircomp.receiver.estimate.looks import Look, Looks, strongest
from aircomp.receiver.genie import genie_stages
from aircomp.receiver.verify import CheckedFrame
from aircomp.receiver.warm_up import warm_up_samples
from aircomp.receiver.wrappers import Stopwatch, watched
from aircomp.simulation.collision import Collision
from aircomp.support.arrays import Bits, Complex, Longs
from aircomp.trials.symbol_level import white_noise


@dataclass(frozen=True)
class ReceivedFrame:
    receive_seconds: float
    decode_seconds: float = 0.0
    sum_bits: Bits | None = None
    """None if no frame was found."""
    iterations: float = 0.0
    snr_db: float | None = None
    view: tuple[Complex, Complex] | None = None
    """The symbols, and their gains (user, coded bit)."""


def receive_symbols(
    symbols: Complex, gains: Complex, noise: float, decoder: Decoder
) -> ReceivedFrame:
    n = decoder.code.n
    by_word = np.ascontiguousarray(gains.reshape(len(gains), -1, n).swapaxes(0, 1))
    began = time.perf_counter()
    decoded = decoder.decode(symbols.reshape(-1, n), by_word, noise)
    seconds = time.perf_counter() - began
    sum_bits, iterations = decoded.sum_bits.reshape(-1), float(decoded.iterations.mean())
    return ReceivedFrame(seconds, seconds, sum_bits, iterations, None, (symbols, gains))


def receive_samples(samples: Complex, profile: Profile, decoder: Decoder) -> ReceivedFrame:
    return _receive(samples, stages_for(profile, decoder))


def receive_as_genie(collision: Collision, profile: Profile, decoder: Decoder) -> ReceivedFrame:
    return _receive(collision.samples, genie_stages(collision, profile, decoder))


def warm_up(profile: Profile, decoder: Decoder) -> None:
    for _ in chain([Block(0, warm_up_samples(profile))], stages_for(profile, decoder), in_turn):
        pass


def lowered_to(
    snr_db: float, samples: Complex, profile: Profile, decoder: Decoder, rng: np.random.Generator
) -> Complex:
    """The samples with as much noise added as takes their frame down to `snr_db`, if any."""

    def undecoded(estimates: Iterable[Estimate]) -> Iterator[DecodedFrame]:
        return (DecodedFrame(found.antennas, None) for found in estimates)

    first = _first_frame(samples, replace(stages_for(profile, decoder), decode=undecoded))
    if first is None:
        return samples
    # Every antenna's noise rises by the same factor, so that they differ as they did.
    excess = max(_mean_snr(first[1]) / 10 ** (snr_db / 10) - 1, 0)
    lowered = samples.copy()
    for look in first[1]:
        variance = excess * look.model.noise * look.spectra.peak**2
        np.atleast_2d(lowered)[look.antenna] += white_noise(samples.shape[-1], variance, rng)
    return lowered


def _first_frame(samples: Complex, stages: Stages) -> tuple[DecodedFrame, Looks] | None:
    """The first whole frame in which a slot is in use, and the first estimate of its channel."""
    estimates: list[Estimate] = []

    def whole_frames(work: FrameWork, detections: Iterator[Detection]) -> Iterator[CheckedFrame]:
        return work(found for found in detections if not found.truncated)

    stages = replace(stages, estimate=watched(stages.estimate, estimates.append))
    for checked in chain([Block(0, samples)], stages, whole_frames):
        if looks := estimates[-1].looks:
            return checked.frame, looks
    return None


def _receive(samples: Complex, stages: Stages) -> ReceivedFrame:
    stopwatch, began = Stopwatch(), time.perf_counter()
    first = _first_frame(samples, stopwatch.around(stages))
    seconds = time.perf_counter() - began
    if not (first and (decoding := first[0].decoding)):
        return ReceivedFrame(seconds)
    return ReceivedFrame(
        seconds,
        stopwatch.seconds["decode"],
        decoding.guess,
        decoding.iterations,
        # The first estimate, since one made from a failed decoding overrates the gains.
        float(10 * np.log10(_mean_snr(first[1]) + 1e-30)),
        _view(strongest(decoding.looks)),
    )


def _view(look: Look) -> tuple[Complex, Complex]:
    """Rows of 48 subcarriers, as version 1 has them, and one gain a device."""
    data, model, shape = look.spectra.data, look.model, look.shape
    grid, devices = shape.grid, len(model.slots)
    layered = model.gains(shape, grid.codeword_bits)[:, :: shape.layers] / grid.layer_gains[0]
    gains = layered.swapaxes(0, 1).reshape(devices, -1)
    order = _by_subcarrier(shape)
    return data[order], gains[:, order]


@lru_cache(maxsize=16)
def _by_subcarrier(shape: FrameShape) -> Longs:
    cells = shape.grid.data_cells
    in_time = np.argsort(cells)
    columns = [in_time[cells[in_time] % ofdm.USED == column] for column in ofdm.DATA_COLUMNS]
    return np.column_stack([own[: min(map(len, columns))] for own in columns]).reshape(-1)


def _mean_snr(looks: Looks) -> float:
    return float(np.mean([look.model.powers.sum() / look.model.noise for look in looks]))
