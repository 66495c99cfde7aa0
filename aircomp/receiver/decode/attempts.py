"""The best that several attempts at one frame have made of each device's codewords."""

import numpy as np
from msgspec.structs import replace

from aircomp.codes.convolutional import ConvolutionalCode, message_of
from aircomp.decoders.interface import Decoded, Decoder, decode_checked
from aircomp.profile import Profile
from aircomp.receiver.decode.inputs import Inputs, inputs_of
from aircomp.receiver.estimate.looks import Look, Looks
from aircomp.receiver.estimate.refit import Belief
from aircomp.support.arrays import Bits, Flags, Floats, Longs

# One failed codeword loses the attempt. After this many the rest only serve the next estimate,
# for which a glance is enough, so a hopeless frame does not hold up those behind it.
_FAILURES_BEFORE_GLANCING = 2


class Attempts:
    """Making one is the first attempt."""

    solved: Flags
    """(codeword, device): whether its decisions satisfy an LDPC code."""
    is_sound: Flags
    """(device): whether its bits passed the checks."""

    def __init__(self, looks: Looks, decoder: Decoder, profile: Profile, simd: int) -> None:
        self._shape, self._decoder, self._simd = looks[0].shape, decoder, simd
        self._inputs = inputs_of(looks, decoder.code.n, simd)
        self._words = len(self._inputs[0])
        self._is_trellis = isinstance(decoder.code, ConvolutionalCode)
        # Best effort wants the best that can be had of every codeword.
        is_best_effort = profile.receiver.best_effort
        self._failures = self._words if is_best_effort else _FAILURES_BEFORE_GLANCING
        self.result = decode_checked(decoder, *self._inputs, True, self._failures)
        self._soft = _soft_symbols_of(self.result)
        self._check()

    def retry_with(self, inputs: Inputs) -> None:
        self._inputs = inputs
        is_done = self.solved.all(axis=1)
        # If all are solved, one is a wrong codeword, and it could be any.
        again = np.flatnonzero(is_done if is_done.all() else ~is_done)
        # Only the first few get a full try, so begin with those that have not failed one yet.
        self._retry(again[np.argsort(self.result.iterations[again], kind="stable")])

    def has_all_but_the_hopeless(self) -> bool:
        """Whether some devices are sound, and any others have not solved a single codeword."""
        if self._is_trellis:
            return bool(self.is_sound.all())
        return bool(self.is_sound.any() and not self.solved[:, ~self.is_sound].any())

    def finish_those_that_can(self) -> None:
        """A device that solved a codeword where another failed may only have lacked a full try."""
        wanted = self.solved[~self.solved.all(axis=1)].any(axis=0)
        while wanted.any() and self._failures < self._words:
            words = np.flatnonzero(~self.solved[:, wanted].all(axis=1))
            if not len(words := words[:_FAILURES_BEFORE_GLANCING]):
                break
            self._retry(words)
            wanted &= self.solved[words].all(axis=0)

    def belief(self) -> Belief:
        return Belief(self._soft, np.asarray(self.solved.all(axis=1)))

    def guess(self) -> Bits:
        """The likeliest SUM bits of all devices. A decoder's own would add up their layers too."""
        if self._shape.layers > 1 or (self.is_sound.all() and not self._is_trellis):
            return self.sum_of(np.ones_like(self.is_sound))
        return self.result.sum_bits.reshape(-1)

    def sum_of(self, devices: Flags) -> Bits:
        return np.asarray(self._bits[devices].sum(axis=0, dtype=np.uint8))

    def without_the_sound(self, look: Look) -> Look:
        """With what the sound devices sent taken out, so that it is a look at the others alone."""
        model, is_sound = look.model, self.is_sound
        sound = model.for_slots(model.slots[is_sound])
        gains = sound.gains(look.shape, self._decoder.code.n, self._simd)
        sent = np.sign(self._soft[:, np.repeat(is_sound, self._shape.layers)])
        data = look.spectra.data - (gains * sent).sum(axis=1).reshape(-1)
        rest = replace(model.for_slots(model.slots[~is_sound]), noise=model.noise)
        return replace(look, spectra=replace(look.spectra, data=data), model=rest)

    def _retry(self, words: Longs) -> None:
        data, gains, noise = self._inputs
        inputs = data[words], gains[words], noise[words]
        retry = decode_checked(self._decoder, *inputs, True, self._failures)
        # A glance must not undo what a device has solved.
        is_kept = np.repeat(self.solved[words] & ~retry.converged[:, None], self._shape.layers, 1)
        self._soft[words] = np.where(is_kept[..., None], self._soft[words], _soft_symbols_of(retry))
        self.result.sum_bits[words], self.result.converged[words] = retry.sum_bits, retry.converged
        self.result.iterations[words] += retry.iterations
        self._check()

    def _check(self) -> None:
        """Each device's own bits must pass, which closes the blind spot of version 1's check."""
        code, layout = self._decoder.code, self._shape.layout
        coded = (self._soft > 0).view(np.uint8)
        by_device = self._words, coded.shape[1] // self._shape.layers, -1
        if isinstance(code, ConvolutionalCode):
            messages, self.solved = message_of(code, coded), np.zeros(by_device[:2], np.bool_)
        else:
            messages = coded[..., : code.k]
            self.solved, is_open = np.ones(by_device[:2], np.bool_), ~self.result.converged
            if is_open.any():
                fits = code.encode(messages[is_open]) == coded[is_open]
                self.solved[is_open] = fits.reshape(len(fits), *by_device[1:]).all(axis=2)
        self._bits = np.hstack(list(messages.reshape(by_device)))
        # Zeros pass any linear check, and are what no opinion at all comes to.
        self.is_sound = np.array([own.any() and layout.sum_check_holds(own) for own in self._bits])
        if self._is_trellis:
            # These may swap bits among the devices, which leaves their sum right.
            if layout.sum_check_holds(self.result.sum_bits[0]):
                self.is_sound[:] = not layout.hides_an_error(self._bits)
            elif self.is_sound.all():
                self.result.sum_bits[0] = self.sum_of(self.is_sound)


def _soft_symbols_of(result: Decoded) -> Floats:
    assert result.soft_symbols is not None  # they were asked for
    return result.soft_symbols
