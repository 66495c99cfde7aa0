"""What disturbed a frame, and why one was lost."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from aircomp._ext.simd import FASTEST
from aircomp.phy import ofdm
from aircomp.phy.uplink import FrameShape, frame_shape
from aircomp.receiver.demodulate import Spectra
from aircomp.receiver.estimate.channel_model import ChannelModel
from aircomp.receiver.estimate.looks import snr_by_chance
from aircomp.receiver.estimate.still import estimate_still

# Interference that is weaker than these, times the noise and the signal, or in a smaller share of
# the cells, is as likely an error of the model.
_CLEAR, _CLEAR_SHARE, _NOTICEABLE = 2.0, 0.15, 0.003
_HARMFUL_FRACTION = 0.005  # of the cells: three symbols, or a third of a subcarrier
_HARMFUL_DOPPLER = {1: 0.1, 2: 0.8}  # cycles a frame, by version

_NO_PILOTS = (
    "no device's pilots follow its preamble; check that frame.slots and frame.symbols match the "
    "devices', that I and Q are not swapped, and that the devices' carriers agree "
    "to 10 kHz"
)
_USUAL_CAUSES = {
    1: "the SNR is too low, samples were lost or disturbed, or frame.code or frame.symbols "
    "differs from the devices'",
    2: "the SNR is too low, samples were lost, or frame.modulation, frame.rate or frame.symbols "
    "differs from the devices'",
}
_REMEDIES = {
    1: "use frame.version 2, which is made for that",
    2: "raise the devices' power or lower frame.rate",
}


class Disturbance(NamedTuple):
    interference_db: float | None
    interfered_fraction: float
    doppler_hz: float


CALM = Disturbance(None, 0.0, 0.0)


def disturbance_of(spectra: Spectra, model: ChannelModel, sample_rate: float) -> Disturbance:
    """`FrameReport` explains its fields."""
    power, fraction = spectra.tone_power, 0.0
    if model.interference is not None:
        clear = max(_CLEAR * model.noise, _CLEAR_SHARE * model.powers.sum())
        fraction = float(np.count_nonzero(model.interference > clear) / model.interference.size)
        fraction *= fraction > _NOTICEABLE
        power += float(model.interference.mean()) if fraction else 0
    if not power and not model.doppler:
        return CALM
    return Disturbance(
        10 * math.log10(power / model.powers.sum()) if power else None,
        fraction,
        model.doppler * sample_rate / ofdm.SYMBOL_SAMPLES,
    )


def why_undecoded(spectra: Spectra, model: ChannelModel, shape: FrameShape) -> str:
    if mismatch := _other_version(spectra, shape):
        return mismatch
    _, fraction, cycles = disturbance_of(spectra, model, ofdm.SYMBOL_SAMPLES * shape.symbols)
    causes = ["interference hit it"] * (fraction > _HARMFUL_FRACTION)
    causes += ["the channel moved too fast (Doppler)"] * (cycles > _HARMFUL_DOPPLER[shape.version])
    if not causes:
        return _USUAL_CAUSES[shape.version]
    return f"{' and '.join(causes)}; {_REMEDIES[shape.version]}"


def why_no_pilots(spectra: Spectra, shape: FrameShape) -> str:
    return _other_version(spectra, shape) or _NO_PILOTS


def _other_version(spectra: Spectra, shape: FrameShape) -> str | None:
    """Both versions have the same preamble, so the other's frames are detected too."""
    other = frame_shape(shape.slots, shape.symbols, 3 - shape.version)
    cells = np.empty(shape.symbols * ofdm.USED, np.complex64)
    cells[shape.grid.data_cells], cells[shape.grid.pilot_cells] = spectra.data, spectra.pilots
    as_other = replace(spectra, pilots=cells[other.grid.pilot_cells])
    model, _ = estimate_still(as_other, other, 0.0, FASTEST, weakest=0)
    if model is None or model.powers.sum() / model.noise < min(snr_by_chance(other), 2):
        return None
    return (
        f"it is air interface version {other.version}, and frame.version is {shape.version}; "
        "set the same on the devices and here"
    )
