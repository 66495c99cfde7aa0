"""What every joint decoder takes and gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aircomp.arrays import Bits, Complex, Doubles, Flags, Floats, Ints
from aircomp.codes.ldpc import LdpcCode
from aircomp.errors import InputError, require_integer

MAX_USERS = 8
MAX_ITERATIONS = 1000


@dataclass(frozen=True)
class Decoded:
    """A decoder's result. The leading axes are those of the symbols it was given."""

    sum_bits: Bits
    """(..., k): how many users sent a one at each source bit."""
    converged: Flags
    """(...): whether the decisions satisfy the code. Only the sum check verifies them."""
    iterations: Ints
    """(...): passes over the code, rounded up."""
    soft_symbols: Floats | None
    """(..., users, n), if asked for: each user's expected symbol, -1 (bit 0) to 1 (bit 1)."""


def empty_result(code: LdpcCode, gains: Complex, soft: bool) -> Decoded:
    """Room for what decoding with `gains` (codewords, users, n) gives."""
    return Decoded(
        np.empty((len(gains), code.k), np.uint8),
        np.empty(len(gains), np.bool_),
        np.empty(len(gains), np.int32),
        np.empty(gains.shape, np.float32) if soft else None,
    )


class Decoder(ABC):
    """Decodes the sum of several users' codewords. One instance may serve many threads."""

    backend: str
    """Which implementation this is."""
    detail: str
    """What it runs on, such as the instruction set."""

    def __init__(self, code: LdpcCode, max_iterations: int) -> None:
        self.code = code
        self.max_iterations = require_integer("max_iterations", max_iterations, 1, MAX_ITERATIONS)

    def decode(
        self, symbols: ArrayLike, gains: ArrayLike, noise_variance: ArrayLike, *, soft: bool = False
    ) -> Decoded:
        """Decode `symbols` = sum over users of `gains` * (2 * coded bit - 1) + noise.

        `symbols` is (..., n) and `gains` (..., users, n), for 1 to 8 users. `noise_variance` is
        the complex noise's power: one number, or one for each codeword. Together they define
        the likelihoods, which each back end computes in its own layout.
        """
        received, channel = _finite_complex("symbols", symbols), _finite_complex("gains", gains)
        n, batch = self.code.n, received.shape[:-1]
        if received.shape[-1] != n:
            raise InputError(f"symbols must have shape (..., {n}), not {received.shape}")
        users = channel.shape[-2] if channel.ndim > 1 else 0
        if channel.shape != (*batch, users, n) or not 1 <= users <= MAX_USERS:
            wanted = ", ".join(map(str, (*batch, "users", n)))
            raise InputError(
                f"gains must have shape ({wanted}) with 1 to {MAX_USERS} users, not {channel.shape}"
            )
        noise = _noise_per_codeword(noise_variance, batch)
        out = self._decode_checked(
            received.reshape(-1, n), channel.reshape(-1, users, n), noise, soft, len(noise)
        )
        return Decoded(
            out.sum_bits.reshape(*batch, self.code.k),
            out.converged.reshape(batch),
            out.iterations.reshape(batch),
            None if out.soft_symbols is None else out.soft_symbols.reshape(channel.shape),
        )

    def _decode_checked(
        self, symbols: Complex, gains: Complex, noise: Doubles, soft: bool, max_failures: int
    ) -> Decoded:
        """`decode` for arrays known to be valid and contiguous, with one batch axis.

        Once `max_failures` codewords have failed, a back end may spend little on the rest.
        """
        out = empty_result(self.code, gains, soft)
        if len(symbols):
            self._decode_into(out, symbols, gains, noise, max_failures)
        return out

    @abstractmethod
    def _decode_into(
        self, out: Decoded, symbols: Complex, gains: Complex, noise: Doubles, max_failures: int
    ) -> None:
        """Fill `out` for at least one codeword."""


def _finite_complex(name: str, values: ArrayLike) -> Complex:
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must be real or complex numbers, not {array.dtype}")
    with np.errstate(over="ignore"):
        single = np.ascontiguousarray(array, np.complex64)
    if not np.isfinite(single.view(np.float32)).all():
        raise InputError(f"{name} must be finite in single precision; remove NaN and infinity")
    return single


def _noise_per_codeword(noise_variance: ArrayLike, batch: tuple[int, ...]) -> Doubles:
    try:
        noise = np.full(batch, noise_variance, np.float64).reshape(-1)
    except (TypeError, ValueError):
        raise InputError(f"noise_variance must be one number or have shape {batch}") from None
    if not ((noise > 0) & (noise < np.inf)).all():
        raise InputError("noise_variance must be positive and finite")
    return noise
