"""What one piece of a recording shows: its frames, and the best one's channels and symbols."""

from dataclasses import dataclass

import numpy as np

from aircomp.decoders.interface import Decoder
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.radio.interface import Block
from aircomp.receiver.chain import chain, in_turn, stages_for
from aircomp.receiver.decode import decoder_for
from aircomp.receiver.estimate.looks import Look, strongest
from aircomp.receiver.reports import FrameReport, report_on
from aircomp.support.arrays import Complex, Doubles

MOST_FRAMES = 16

_POINTS = 1500


@dataclass(frozen=True)
class Device:
    slot: int
    snrs: Doubles
    """(used subcarrier)"""
    symbols: Complex
    """With the other devices taken out, over its own gain."""


@dataclass(frozen=True)
class Survey:
    frames: list[FrameReport]
    frame_samples: int
    shown: FrameReport | None
    devices: list[Device]
    """Of the frame `shown`, at the antenna that hears best."""


def survey_of(samples: Complex, profile: Profile) -> Survey:
    decoder, frames, best = decoder_for(profile), [], None
    for checked in chain([Block(0, samples)], stages_for(profile, decoder), in_turn):
        frames.append(report := report_on(checked, profile.radio.sample_rate))
        if decoding := checked.frame.decoding:
            rank = len(decoding.slots), report.snr_db or 0
            if not best or rank > best[0]:
                best = rank, report, strongest(decoding.looks)
        if len(frames) == MOST_FRAMES:
            break
    length = shape_of(profile).samples
    if not best:
        return Survey(frames, length, None, [])
    return Survey(frames, length, best[1], _devices_in(best[2], decoder))


def _devices_in(look: Look, decoder: Decoder) -> list[Device]:
    model, shape, bits = look.model, look.shape, decoder.code.n
    symbols, gains = look.spectra.data.reshape(-1, bits), model.gains(shape, bits)
    soft = np.asarray(decoder.decode(symbols, gains, model.noise, soft=True).soft_symbols)
    by_device = (gains * soft).reshape(len(gains), -1, shape.layers, bits).sum(axis=2)
    rest, devices = symbols - by_device.sum(axis=1), []
    for place, slot in enumerate(model.slots.tolist()):
        gain = (gains[:, place * shape.layers] / shape.grid.layer_gains[0]).ravel()
        # In a fade, dividing by the gain would show only noise.
        strong = np.flatnonzero(np.abs(gain) >= max(float(np.median(np.abs(gain))), 1e-20))
        strong = strong[:: max(len(strong) // _POINTS, 1)]
        alone = (rest + by_device[:, place]).ravel()[strong] / gain[strong]
        snrs = np.mean(np.abs(model.response[place]) ** 2, axis=0) / model.noise
        devices.append(Device(slot, snrs, alone))
    return devices
