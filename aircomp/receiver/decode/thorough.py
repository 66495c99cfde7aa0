"""What a frame gets when the cheap pass is not enough: the whole decoder, and better estimates."""

from msgspec import Struct
from msgspec.structs import replace

from aircomp.decoders.interface import Decoder
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.receiver.decode.attempts import Attempts
from aircomp.receiver.demodulate import Spectra
from aircomp.receiver.estimate.channel_model import ChannelModel, wander_step_of
from aircomp.receiver.estimate.refit import refit
from aircomp.support.arrays import Bits


class Decoding(Struct, frozen=True):
    model: ChannelModel
    """The best that is known of the channel."""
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


def decode_thoroughly(
    spectra: Spectra, model: ChannelModel, decoder: Decoder, profile: Profile, simd: int
) -> Decoding:
    first, shape, settings, retries = model, shape_of(profile), profile.receiver, 0
    frame = Attempts(spectra, model, decoder, profile, simd)
    while retries < settings.reestimations and not frame.has_all_but_the_hopeless():
        solved_before = frame.solved.sum()
        model = refit(model, spectra, frame.belief(), shape, wander_step_of(profile), simd)
        frame.retry_with(model)
        retries += 1
        if frame.solved.sum() <= solved_before:
            break  # the next estimate would have nothing new to learn from
    frame.finish_those_that_can()

    converged = bool(frame.result.converged.all())
    if not converged:
        # Wrong decisions explain part of the noise as signal, which would flatter a reported SNR.
        model = replace(first, interference=model.interference)
    # Best effort would rather have every device, with errors, than lose one that nearly got in.
    is_used = frame.is_sound & (not settings.best_effort or frame.has_all_but_the_hopeless())
    guess = frame.guess()
    sum_bits = frame.sum_of(is_used) if 0 < is_used.sum() < len(is_used) else guess
    slots, iterations = tuple(model.slots[is_used].tolist()), float(frame.result.iterations.mean())
    return Decoding(model, slots, sum_bits, guess, converged, iterations, retries)
