"""What a frame gets when the cheap pass is not enough: the whole decoder, and better estimates."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from aircomp.decoders.interface import Decoder
from aircomp.profile import Profile
from aircomp.receiver.decode.attempts import Attempts
from aircomp.receiver.decode.inputs import inputs_of
from aircomp.receiver.decode.nulling import null_interferer
from aircomp.receiver.estimate.channel_model import ChannelModel, wander_step_of
from aircomp.receiver.estimate.looks import Look, Looks, strongest
from aircomp.receiver.estimate.refit import refit
from aircomp.support.arrays import Bits


class Decoding(Struct, frozen=True):
    looks: Looks
    """Of this transmission, with the best that is known of their channels."""
    slots: tuple[int, ...]
    """Those whose bits passed the checks."""
    sum_bits: Bits
    """Of those slots; if there are none, the same as `guess`."""
    guess: Bits
    """The likeliest SUM bits of all devices that were heard."""
    converged: bool
    iterations: float
    """Mean over the codewords, of all attempts together."""
    reestimations: int
    earlier_looks: int = 0
    """How many looks at earlier transmissions took part."""

    @property
    def model(self) -> ChannelModel:
        """Of the antenna that hears best."""
        return strongest(self.looks).model


def not_tried(looks: Looks) -> Decoding:
    nothing = np.zeros(looks[0].shape.source_bits, np.uint8)
    return Decoding(looks, (), nothing, nothing, False, 0.0, 0)


def decode_thoroughly(
    first: Looks, earlier: Looks, decoder: Decoder, profile: Profile, simd: int
) -> tuple[Decoding, Looks]:
    """Also gives the looks at the devices that are still not decoded."""
    looks, settings, wander_step, retries = first, profile.receiver, wander_step_of(profile), 0
    frame = Attempts((*looks, *earlier), decoder, profile, simd)

    def refitted(look: Look) -> Look:
        model = refit(look.model, look.spectra, frame.belief(), look.shape, wander_step, simd)
        return replace(look, model=model)

    while retries < settings.reestimations and not frame.is_sound.all():
        # A device that has solved nothing may be the victim of another's wrong estimate, once.
        if retries and frame.has_all_but_the_hopeless():
            break
        solved_before, looks = frame.solved.sum(), tuple(map(refitted, looks))
        inputs = inputs_of((*looks, *earlier), decoder.code.n, simd)
        null_interferer(inputs, looks)
        frame.retry_with(inputs)
        retries += 1
        if frame.solved.sum() <= solved_before:
            break  # the next estimate would have nothing new to learn from
    frame.finish_those_that_can()

    converged = bool(frame.result.converged.all())
    if not converged:
        # Wrong decisions explain part of the noise as signal, which would flatter a reported SNR.
        looks = tuple(map(_with_interference_of, first, looks))
    # Best effort would rather have every device, with errors, than lose one that nearly got in.
    is_used = frame.is_sound & (not settings.best_effort or frame.has_all_but_the_hopeless())
    guess, unsolved = frame.guess(), () if is_used.all() else (*earlier, *looks)
    sum_bits = guess
    if unsolved and is_used.any():
        sum_bits, unsolved = frame.sum_of(is_used), tuple(map(frame.without_the_sound, unsolved))
    slots = tuple(first[0].model.slots[is_used].tolist())
    effort = float(frame.result.iterations.mean()), retries, len(earlier)
    return Decoding(looks, slots, sum_bits, guess, converged, *effort), unsolved


def _with_interference_of(look: Look, other: Look) -> Look:
    return replace(look, model=replace(look.model, interference=other.model.interference))
