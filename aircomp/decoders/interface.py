"""What every joint decoder takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aircomp.codes.interface import Code
from aircomp.errors import InputError, require_integer
from aircomp.support.arrays import Bits, Complex, Doubles, Flags, Floats, Ints

MAX_USERS = 8
MAX_LOOKS = 16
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
    sum_probabilities: Floats | None = None
    """(..., k, users + 1), if "bcjr" or "exhaustive" give soft output: each SUM's posterior."""


def map_arrays(decoded: Decoded, function: Callable[[Any], Any]) -> Decoded:
    """The same result with `function` applied to each of its arrays."""
    arrays = {name: function(a) for name, a in vars(decoded).items() if a is not None}
    return replace(decoded, **arrays)


def empty_result(
    code: Code, gains: Complex, soft: bool, sum_probabilities: bool = False
) -> Decoded:
    """Room for what decoding with `gains` (codewords, users, looks * n) gives."""
    return Decoded(
        np.empty((len(gains), code.k), np.uint8),
        np.empty(len(gains), np.bool_),
        np.empty(len(gains), np.int32),
        np.empty((*gains.shape[:2], code.n), np.float32) if soft else None,
        np.empty((len(gains), code.k, gains.shape[1] + 1), np.float32)
        if sum_probabilities
        else None,
    )


class Decoder(ABC):
    """Decodes the sum of several users' codewords. One instance may serve many threads."""

    name: str
    """Which algorithm this is."""
    backend: str
    """Which implementation this is."""
    detail: str
    """What it runs on, such as the instruction set."""
    _gives_sum_probabilities = False

    def __init__(self, code: Code, max_iterations: int) -> None:
        self.code = code
        self.max_iterations = require_integer("max_iterations", max_iterations, 1, MAX_ITERATIONS)

    def decode(
        self,
        symbols: ArrayLike,
        gains: ArrayLike,
        noise_variance: ArrayLike,
        *,
        soft: bool = False,
        looks: bool = False,
    ) -> Decoded:
        """Decode `symbols` = sum over users of `gains` * (2 * coded bit - 1) + noise.

        `symbols` is (..., n) and `gains` (..., users, n), for 1 to 8 users. `noise_variance` is
        the complex noise's power: one number, or one for each codeword. Together they define
        the likelihoods, which each back end computes in its own layout.

        With `looks`, the last of the leading axes holds up to 16 looks at the same bits, such as
        antennas or repeats, each with its own noise. They are decoded together, to one result.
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
        self._check_users(users)
        noise = _noise_per_codeword(noise_variance, batch)
        inputs = received.reshape(-1, n), channel.reshape(-1, users, n), noise
        if looks:
            if not (batch and 1 <= batch[-1] <= MAX_LOOKS):
                raise InputError(
                    f"with looks, symbols must have shape (..., looks, {n}) for 1 to {MAX_LOOKS} "
                    f"looks, not {received.shape}"
                )
            batch, inputs = batch[:-1], _end_to_end(*inputs, batch[-1])
        out = decode_checked(self, *inputs, soft, len(noise))
        return map_arrays(out, lambda array: array.reshape((*batch, *array.shape[1:])))

    def _check_users(self, users: int) -> None:  # noqa: B027
        """What `require_users` does."""

    @abstractmethod
    def _decode_into(
        self, out: Decoded, symbols: Complex, gains: Complex, noise: Doubles, max_failures: int
    ) -> None:
        """Fill `out` for at least one codeword."""


def require_users(decoder: Decoder, users: int) -> None:
    """Raise InputError if `decoder` cannot take that many."""
    decoder._check_users(users)


def decode_checked(
    decoder: Decoder,
    symbols: Complex,
    gains: Complex,
    noise: Doubles,
    soft: bool,
    max_failures: int,
) -> Decoded:
    """`decoder.decode` for arrays known to be valid and contiguous, with one batch axis.

    Several looks lie end to end in the last axis, and have the same noise.
    Once `max_failures` codewords have failed, a back end may spend little on the rest.
    """
    out = empty_result(decoder.code, gains, soft, soft and decoder._gives_sum_probabilities)
    decode_into(decoder, out, symbols, gains, noise, max_failures)
    return out


def decode_into(
    decoder: Decoder,
    out: Decoded,
    symbols: Complex,
    gains: Complex,
    noise: Doubles,
    max_failures: int,
) -> None:
    """`decode_checked`, for a caller that has the room already."""
    if len(symbols):
        decoder._decode_into(out, symbols, gains, noise, max_failures)


def _end_to_end(
    symbols: Complex, gains: Complex, noise: Doubles, looks: int
) -> tuple[Complex, Complex, Doubles]:
    """Each run of `looks` codewords as one, scaled to the noise of its quietest look."""
    words, (users, n) = len(noise) // looks, gains.shape[1:]
    least = noise.reshape(words, looks).min(axis=1)
    scales = np.sqrt(np.repeat(least, looks) / noise).astype(np.float32)[:, None]
    by_user = (gains * scales[:, None]).reshape(words, looks, users, n).swapaxes(1, 2)
    joined = np.ascontiguousarray(by_user).reshape(words, users, looks * n)
    return (symbols * scales).reshape(words, looks * n), joined, least


def _finite_complex(name: str, values: ArrayLike) -> Complex:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must be real or complex numbers, not {array.dtype}")
    with np.errstate(over="ignore"):
        single = np.require(np.atleast_1d(array), np.complex64, ["C", "A", "E"])
    if not np.isfinite(single.view(np.float32)).all():
        raise InputError(f"{name} must be finite in single precision; remove NaN and infinity")
    return single


def _noise_per_codeword(noise_variance: ArrayLike, batch: tuple[int, ...]) -> Doubles:
    try:
        noise = np.full(batch, noise_variance).astype(np.float64, casting="same_kind").reshape(-1)
    except (TypeError, ValueError):
        raise InputError(f"noise_variance must be one real number or have shape {batch}") from None
    if not ((noise > 0) & (noise < np.inf)).all():
        raise InputError("noise_variance must be positive and finite")
    return noise
