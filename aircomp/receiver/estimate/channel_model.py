"""What the receiver believes of a frame's channel, and the gain of every coded bit that follows.

Time t counts symbols from the middle of the data. The phase of subcarrier k at time t is
(carrier + k * clock) * t + wander(t), with `carrier` and `clock` in radians a symbol. That turns
the response, which is either still, or given at knots every nine symbols and straight between them.
"""

import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from aircomp._ext import dsp
from aircomp._ext.aligned import aligned_empty
from aircomp._ext.simd import FASTEST
from aircomp.phy.ofdm import DATA, FFT_SIZE, SYMBOL_SAMPLES, USED
from aircomp.phy.uplink import FrameShape
from aircomp.profile import Profile
from aircomp.support.arrays import Complex, Doubles, Floats, Longs

CLOCK_PER_PPM = 2 * math.pi * SYMBOL_SAMPLES / FFT_SIZE * 1e-6
KNOT_STEP = 9  # symbols

_BY_DEVICE = "response", "carrier", "clock", "wander", "priors"
UNSCALED = np.empty(0, np.float32)


class ChannelModel(Struct, frozen=True):
    """The first axis is the device."""

    slots: Longs
    response: Complex
    """(device, knot, used subcarrier), with one knot if it is still."""
    carrier: Doubles
    clock: Doubles
    wander: Complex
    """(device, symbol), of magnitude one."""
    priors: Longs
    """(device, 2): which delay profile and which speed suit it best."""
    noise: float
    interference: Floats | None = None
    """(symbol, used subcarrier): its power, which comes on top of the noise."""
    doppler: float = 0.0
    """About the largest shift, in cycles a symbol."""
    is_rough: bool = False
    """Whether the frame is disturbed, and this is only the quick estimate of it."""

    @property
    def powers(self) -> Doubles:
        """(device): the mean on a used subcarrier."""
        gains = self.response.reshape(len(self.slots), -1)
        return np.asarray(np.vecdot(gains, gains).real.astype(float) / gains.shape[1] + 1e-30)

    def for_slots(self, slots: Longs) -> "ChannelModel":
        """Devices that it lacks get no gain, and those that are left out become noise."""
        if slots.tolist() == self.slots.tolist():
            return self
        places = np.searchsorted(self.slots, slots).clip(max=len(self.slots) - 1)
        own = {name: getattr(self, name)[places] for name in _BY_DEVICE}
        own["response"][self.slots[places] != slots] = 0
        left_out = float(self.powers[~np.isin(self.slots, slots)].sum())
        return replace(self, slots=slots, noise=self.noise + left_out, **own)

    def factors(self, shape: FrameShape) -> tuple[np.ndarray | int, ...]:
        """As the kernels take them."""
        grid = shape.grid
        own = self.slots, self.response, self.carrier, self.clock, self.wander
        return *own, grid.cover, grid.layer_gains, *grid.places

    def scales(self, noise: float) -> Floats:
        """What brings each cell's noise and interference together to `noise`. Empty for ones."""
        if self.interference is None and noise == self.noise:
            return UNSCALED
        shape, ratio = (self.wander.shape[1], USED), np.float32(self.noise / noise)
        if self.interference is None:
            return np.full(shape, 1 / np.sqrt(ratio))
        return np.asarray(1 / np.sqrt(ratio + self.interference * np.float32(1 / noise)))

    def gains(
        self, shape: FrameShape, coded_bits: int, simd: int = FASTEST, scales: Floats = UNSCALED
    ) -> Complex:
        """(codeword, device and layer, coded bit), with the phase cover folded in."""
        words, users = shape.symbols * DATA // coded_bits, len(self.slots) * shape.layers
        gains = aligned_empty((words, users, coded_bits), "F")
        dsp.expand_gains(simd, *self.factors(shape), scales, 0, gains)
        return gains


def wander_step_of(profile: Profile) -> float:
    """The variance that phase noise is expected to add in one symbol."""
    symbol_seconds = SYMBOL_SAMPLES / profile.radio.sample_rate
    return 2 * math.pi * profile.receiver.oscillator_linewidth * symbol_seconds
