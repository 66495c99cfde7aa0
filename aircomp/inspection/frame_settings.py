"""Reads a frame's settings off the frame itself.

All frames share the preamble, so one search finds them. The power's drop then gives the length,
and the pilots give the slots and the version. Only the code and the modulation must be tried.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
from msgspec.structs import replace

from aircomp.errors import InputError
from aircomp.payload.layout import HeaderError
from aircomp.phy.ofdm import SYMBOL_SAMPLES
from aircomp.phy.transmitter import shape_of
from aircomp.phy.uplink import MIN_GAP_SAMPLES, SLOT_SAMPLES, frame_shape
from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.profile.schema import (
    CODE_RATES,
    LAYERS,
    MAX_SLOTS,
    MAX_SYMBOLS,
    SYMBOL_STEP,
    frame_conflict,
)
from aircomp.radio.interface import Block
from aircomp.receiver.dc import remove_dc
from aircomp.receiver.decode import decode, decoder_for
from aircomp.receiver.demodulate import demodulate
from aircomp.receiver.detect import Detection, detect, history_for
from aircomp.receiver.estimate import Estimate, estimate
from aircomp.receiver.estimate.looks import is_hopeless, snr_by_chance, snr_of
from aircomp.support.arrays import Complex, Doubles

Settings = dict[str, object]
"""Overrides of a profile, by their dotted names."""

LONGEST_FRAME = MAX_SLOTS * SLOT_SAMPLES + MAX_SYMBOLS * SYMBOL_SAMPLES
_MOST_STARTS, _MOST_FRAMES, _MOST_LENGTHS = 6, 3, 3
_ENOUGH_SYMBOLS = 540  # for the pilots to tell slots and version
_DROP = 0.8  # of the power, at a frame's end; the weakest that decodes drops to 0.65
_ECHO_SAMPLES = 12
_QUICK = {
    "receiver.decoder": "auto",
    "receiver.backend": "native",
    "receiver.best_effort": False,
    "receiver.max_iterations": 40,
    "receiver.reestimations": 1,
    "receiver.survivors": "auto",
}


@dataclass(frozen=True)
class Sighting:
    """A frame whose pilots were found."""

    settings: Settings
    """Its slots, length and version; and if it decoded, all else that receiving it takes."""
    snr: float
    offset: float
    """Of its carrier, in cycles a sample."""
    decoded: bool = False
    is_cut_short: bool = False


def sightings(samples: Complex, profile: Profile, go_on: Callable[[], bool]) -> Iterator[Sighting]:
    """The first few frames of `samples`: each as its pilots show it, and again if it decodes."""
    profile = with_overrides(profile, _QUICK)
    shortest = frame_shape(MAX_SLOTS, SYMBOL_STEP)
    (*records,) = remove_dc([Block(0, samples)], history_for(shortest))
    if not (starts := list(islice(detect(records, shortest), _MOST_STARTS))):
        return
    clean = np.concatenate([r.recent[..., r.start - r.end :] for r in records], axis=-1)
    seen = 0
    for start in starts:
        if seen == _MOST_FRAMES or not go_on():
            return
        frame = _Frame(clean, start, profile)
        if not (sighting := frame.by_its_pilots()):
            continue
        seen += 1
        yield sighting
        for settings in frame.candidates(sighting):
            if not go_on():
                return
            if found := frame.decoded_with(settings):
                yield Sighting(found, sighting.snr, sighting.offset, decoded=True)
                break


class _Frame:
    def __init__(self, clean: Complex, detection: Detection, profile: Profile) -> None:
        self._detection, self._profile = detection, profile
        first, room = detection.start, LONGEST_FRAME + MIN_GAP_SAMPLES
        heard = clean[..., max(first, 0) : first + room]
        self._heard_until = max(-first, 0) + heard.shape[-1]
        self._samples = np.zeros((*clean.shape[:-1], room), np.complex64)
        self._samples[..., max(-first, 0) : self._heard_until] = heard
        powers = np.square(np.abs(np.atleast_2d(self._samples)), dtype=float).sum(axis=0)
        self._energy: Doubles = np.concatenate([[0], powers.cumsum()])

    def by_its_pilots(self) -> Sighting | None:
        best = None
        for slots, version in product(range(1, MAX_SLOTS + 1), (1, 2)):
            symbols = self._lengths(slots)[0]
            settings: Settings = {"frame.slots": slots, "frame.version": version}
            heard = (self._heard_until - slots * SLOT_SAMPLES) // SYMBOL_SAMPLES
            heard = max(heard - heard % SYMBOL_STEP, SYMBOL_STEP)
            shorter = {"frame.symbols": min(symbols, heard, _ENOUGH_SYMBOLS)}
            profile = with_overrides(self._profile, settings | shorter | _coding())
            found = self._estimate(profile)
            snr, shape = snr_of(found.looks), shape_of(profile)
            if snr > (best.snr if best else 0) and snr > min(snr_by_chance(shape), 2):
                is_cut = not self._drops(slots) and self._heard_until < LONGEST_FRAME
                settings["frame.symbols"] = symbols
                best = Sighting(settings, snr, found.antennas[0].offset, is_cut_short=is_cut)
        return best

    def candidates(self, sighting: Sighting) -> Iterator[Settings]:
        slots, version = (int(str(sighting.settings[f"frame.{n}"])) for n in ("slots", "version"))
        own = self._profile.frame
        codings = [
            (own.code, own.modulation, own.rate),
            *product(("ldpc", "conv"), LAYERS, CODE_RATES),
        ]
        for symbols, coding in product(self._lengths(slots), dict.fromkeys(codings)):
            if not frame_conflict(version, slots, *coding):
                yield sighting.settings | {"frame.symbols": symbols} | _coding(*coding)

    def decoded_with(self, settings: Settings) -> Settings | None:
        """Those settings and what the header adds to them, if the frame passes its check."""
        profile = with_overrides(self._profile, settings)
        layout, found = shape_of(profile).layout, self._estimate(profile)
        if not found.looks or is_hopeless(found.looks):
            return None
        try:
            (frame,) = decode([found], decoder_for(profile), profile)
            if not frame.decoding or not frame.decoding.slots:
                return None
            header = layout.read_header(frame.decoding.sum_bits)
        except (InputError, HeaderError):  # no decoder takes that many devices; or they disagree
            return None
        if layout.has_identity:
            settings = settings | {"mac.network": header.network}
        return settings | {"rounds.max_values": max(header.length, profile.rounds.max_values)}

    def _estimate(self, profile: Profile) -> Estimate:
        shape, radio = shape_of(profile), profile.radio
        detection = replace(self._detection, samples=self._samples[..., : shape.samples])
        spectra = demodulate([detection], shape, radio.sample_rate / radio.center_frequency)
        return next(estimate(spectra, profile))

    def _lengths(self, slots: int) -> list[int]:
        return list(dict.fromkeys([*self._drops(slots), self._profile.frame.symbols]))

    def _drops(self, slots: int) -> list[int]:
        """The lengths after which the power drops, the likeliest first."""
        symbols = np.arange(SYMBOL_STEP, MAX_SYMBOLS + 1, SYMBOL_STEP)
        ends, energy = slots * SLOT_SAMPLES + symbols * SYMBOL_SAMPLES, self._energy
        tail, gap = 4 * SYMBOL_SAMPLES, MIN_GAP_SAMPLES - 2 * _ECHO_SAMPLES
        before = (energy[ends] - energy[ends - tail]) / tail
        after = (energy[ends + _ECHO_SAMPLES + gap] - energy[ends + _ECHO_SAMPLES]) / gap
        drops = (after + 1e-300) / (before + 1e-300)
        drops[ends > self._heard_until + _ECHO_SAMPLES] = 1
        # Later frames end too, so of drops that are about as deep the first is this frame's.
        deep = max(drops.min() ** 0.5, 0.1)
        order = np.argsort(np.maximum(drops, deep), kind="stable")[:_MOST_LENGTHS]
        return [int(symbols[place]) for place in order if drops[place] < _DROP]


def _coding(code: str = "ldpc", modulation: str = "bpsk", rate: str = "1/2") -> Settings:
    return {"frame.code": code, "frame.modulation": modulation, "frame.rate": rate}
