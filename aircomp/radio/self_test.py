"""Tries a radio out: what it receives, and whether it honours timestamps."""

from dataclasses import dataclass, replace

import numpy as np

from aircomp.radio.interface import Radio
from aircomp.support.arrays import Complex

_SILENCE = np.zeros(1000, np.complex64)
_WAIT_SECONDS = 0.05


@dataclass(frozen=True)
class SignalLevels:
    """Levels are of full scale."""

    power: float
    dc: float
    peak: float
    overflows: int


def listen(radio: Radio, seconds: float) -> list[SignalLevels]:
    """One for each antenna."""
    before, levels = replace(radio.counts), []
    while radio.counts.samples - before.samples < radio.ticks(seconds):
        if block := radio.read():
            levels.append([_levels(one.samples) for one in block.by_antenna()])
    overflows = radio.counts.overflows - before.overflows
    return [
        SignalLevels(
            float(np.median(powers)), float(np.median(means)), float(peaks.max()), overflows
        )
        for powers, means, peaks in np.transpose(levels, (1, 2, 0))
    ]


def _levels(samples: Complex) -> tuple[float, float, float]:
    return samples.var(), abs(samples.mean()), np.abs(samples.view(np.float32)).max()


def try_timed_burst(radio: Radio, lead_seconds: float) -> str:
    """Send zeros that far ahead, or in the past. Returns "sent", "late" or "unreported"."""
    before = replace(radio.counts)
    start = radio.now() + radio.padding + radio.ticks(lead_seconds)
    radio.send(start, _SILENCE)
    listen(radio, max(lead_seconds, 0) + _WAIT_SECONDS)
    if radio.counts.bursts_late > before.bursts_late:
        return "late"
    return "sent" if radio.counts.bursts_acknowledged > before.bursts_acknowledged else "unreported"
