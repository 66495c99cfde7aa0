"""A user's own decoder, held to what the receiver expects of any."""

import numpy as np

from aircomp.codes.convolutional import ConvolutionalCode, message_of
from aircomp.codes.interface import Code
from aircomp.decoders.interface import Decoded, Decoder
from aircomp.errors import InputError
from aircomp.profile.parts import own_part
from aircomp.support.arrays import Complex, Doubles
from aircomp.support.returned import returned_array


class OwnDecoder(Decoder):
    """It finds the user's function at each call, so it never keeps one that was replaced."""

    backend, detail = "own", "code"

    def __init__(self, code: Code, name: str) -> None:
        super().__init__(code, max_iterations=1)
        own_part("decoder", name)  # refuses a broken installation now
        self.name = name

    def _decode_into(
        self, out: Decoded, symbols: Complex, gains: Complex, noise: Doubles, max_failures: int
    ) -> None:
        (words, users), n, who = gains.shape[:2], self.code.n, f"the decoder {self.name}"
        by_look = gains.reshape(words, users, -1, n).swapaxes(1, 2)
        # Copies, since the receiver uses these again.
        given = symbols.reshape(words, -1, n).copy(), by_look.copy(), noise.copy()
        result = own_part("decoder", self.name)(self.code, *given)

        soft = result.soft_symbols if isinstance(result, Decoded) else result
        if isinstance(result, Decoded):
            for name in ("sum_bits", "converged", "iterations"):
                array = getattr(out, name)
                array[:] = returned_array(getattr(result, name), array.shape, f"{who}, as {name},")
            if out.soft_symbols is None:
                return
            if soft is None:
                raise InputError(
                    f"{who} gave no soft_symbols, which a receiver needs to check each device's "
                    "bits; give them, or measure it in a trial with level: symbol"
                )
        soft = np.clip(returned_array(soft, (words, users, n), who), -1, 1)
        if out.soft_symbols is not None:
            out.soft_symbols[:] = soft
        if not isinstance(result, Decoded):
            self._decide(out, soft)

    def _decide(self, out: Decoded, soft: np.ndarray) -> None:
        code, coded = self.code, (soft > 0).astype(np.uint8)
        if isinstance(code, ConvolutionalCode):
            messages, out.converged[:] = message_of(code, coded), True
        else:
            messages = coded[..., : code.k]
            out.converged[:] = (code.encode(messages) == coded).all(axis=(1, 2))
        out.sum_bits[:], out.iterations[:] = messages.sum(axis=1), 1
