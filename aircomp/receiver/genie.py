"""The `genie` receiver is told the true timing, channel and noise: the real one's yardstick."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from aircomp.decoders.interface import Decoder
from aircomp.errors import InputError
from aircomp.phy import ofdm
from aircomp.phy.transmitter import shape_of
from aircomp.phy.uplink import FrameShape
from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.radio.interface import Block
from aircomp.receiver.chain import Stages, chain, in_turn, stages_for
from aircomp.receiver.dc import CleanSamples
from aircomp.receiver.decode import decoder_for
from aircomp.receiver.demodulate import BACK_OFF, Antennas, Spectra, demodulate, window_starts
from aircomp.receiver.detect import Detection
from aircomp.receiver.estimate import Estimate
from aircomp.receiver.estimate.channel_model import CLOCK_PER_PPM, ChannelModel
from aircomp.receiver.estimate.looks import Look
from aircomp.receiver.estimate.motion import knot_times
from aircomp.receiver.verify import CheckedFrame
from aircomp.simulation.collision import LEAD_SAMPLES, Collision
from aircomp.support.arrays import Complex, Floats


def genie_stages(collision: Collision, profile: Profile, decoder: Decoder) -> Stages:
    """The real receiver's demodulator, decoder and checks, with nothing estimated."""
    if not collision.links:
        raise InputError("no genie knows a channel of your own; use knowledge: estimated")
    shape = shape_of(profile)

    def told_the_start(blocks: Iterable[CleanSamples]) -> Iterator[Detection]:
        for block in blocks:
            yield _true_detection(block.recent, shape)

    def told_the_channel(frames: Iterable[Antennas]) -> Iterator[Estimate]:
        for antennas in frames:
            yield _true_estimate(collision, antennas, shape)

    return replace(
        stages_for(with_overrides(profile, {"receiver.reestimations": 0}), decoder),
        remove_dc=lambda blocks: (CleanSamples(b.start, b.end, b.samples, 0) for b in blocks),
        detect=told_the_start,
        estimate=told_the_channel,
    )


def receive_as_genie(collisions: Iterable[Collision], profile: Profile) -> Iterator[CheckedFrame]:
    decoder = decoder_for(profile)
    for collision in collisions:
        stages = genie_stages(collision, profile, decoder)
        yield from chain([Block(0, collision.samples)], stages, in_turn)


def true_look(collision: Collision, shape: FrameShape) -> Look:
    """The first antenna's."""
    (antennas,) = demodulate([_true_detection(collision.samples, shape)], shape)
    return _true_estimate(collision, antennas, shape).looks[0]


def _true_detection(samples: Complex, shape: FrameShape) -> Detection:
    frame = samples[..., LEAD_SAMPLES : LEAD_SAMPLES + shape.samples]
    return Detection(LEAD_SAMPLES, frame, truncated=False)


def _true_estimate(collision: Collision, antennas: Antennas, shape: FrameShape) -> Estimate:
    models = (_true_model(collision, *antenna, shape) for antenna in enumerate(antennas))
    return Estimate(antennas, tuple(Look(n, shape, antennas[n], m) for n, m in enumerate(models)))


def _true_model(
    collision: Collision, antenna: int, spectra: Spectra, shape: FrameShape
) -> ChannelModel:
    links = list((collision.links, *collision.other_links)[antenna].values())
    centres = LEAD_SAMPLES + window_starts(shape)[-shape.symbols :] + (ofdm.FFT_SIZE - 1) / 2
    middle = centres.mean()
    radians = 2 * np.pi * ofdm.USED_CARRIERS / ofdm.FFT_SIZE
    amplitude = np.sqrt(ofdm.FFT_SIZE / ofdm.USED) / spectra.peak

    cfo = np.array([link.cfo for link in links])
    clock = np.array([link.clock_offset for link in links])
    moves = any(link.fading for link in links)
    times = middle + ofdm.SYMBOL_SAMPLES * (knot_times(shape) if moves else np.zeros(1))
    response = amplitude * np.array([link.response_at(ofdm.USED_CARRIERS, times) for link in links])
    response *= np.exp(1j * np.outer(clock * middle - BACK_OFF, radians))[:, None]
    phases = np.array([link.phase_at(centres) for link in links])
    wander = np.exp(1j * (phases - 2 * np.pi * np.outer(cfo, centres - middle)))

    # A carrier offset moves part of each subcarrier's power into the others, where it is noise.
    kept = np.sinc(cfo * ofdm.FFT_SIZE)
    leaked = np.mean(np.abs(response) ** 2, axis=(1, 2)) @ (1 - kept**2)
    return ChannelModel(
        np.array(list(collision.links)),
        (response * kept[:, None, None]).astype(np.complex64),
        2 * np.pi * ofdm.SYMBOL_SAMPLES * cfo,
        clock * 1e6 * CLOCK_PER_PPM,
        wander.astype(np.complex64),
        np.zeros((len(links), 2), np.int64),
        collision.noise_variance / spectra.peak**2 + float(leaked),
        _true_interference(collision, antenna, spectra, shape),
    )


def _true_interference(
    collision: Collision, antenna: int, spectra: Spectra, shape: FrameShape
) -> Floats | None:
    """Each symbol's power of what the demodulator has not subtracted as a tone."""
    if collision.interference is None:
        return None
    alone = next(demodulate([_true_detection(collision.interference, shape)], shape))[antenna]
    powers = alone.powers * np.float32((alone.peak / spectra.peak) ** 2)
    return np.repeat(powers[:, None], ofdm.USED, axis=1)
