"""PSUD, the paper's baseline: each user is decoded alone, with the others' bits unknown."""

import numpy as np

from aircomp.decoders.interface import Decoded, Decoder, decode_checked
from aircomp.decoders.likelihoods import combination_bits, combination_costs
from aircomp.support.arrays import Complex, Doubles


class PerUserDecoder(Decoder):
    """Wraps a joint decoder of either code, which it only ever asks for one user."""

    name = "psud"

    def __init__(self, single_user: Decoder) -> None:
        super().__init__(single_user.code, single_user.max_iterations)
        self.backend, self.detail = single_user.backend, single_user.detail
        self._single_user = single_user

    def _decode_into(
        self, out: Decoded, symbols: Complex, gains: Complex, noise: Doubles, max_failures: int
    ) -> None:
        (words, users), n = gains.shape[:2], self.code.n
        ones = combination_bits(users).astype(np.float32)
        places = np.arange(n, dtype=np.int32)
        # With unit gain and noise, a symbol y has log P(1) / P(0) = 4 y.
        alone = np.empty((words, users, n), np.complex64)
        for word, variance in enumerate(noise.tolist()):
            weights = np.exp(-combination_costs(symbols[word], gains[word], variance, places)).T
            alone[word] = np.log((ones.T @ weights) / ((1 - ones).T @ weights)) / 4

        each = decode_checked(
            self._single_user,
            alone.reshape(-1, n),
            np.ones((words * users, 1, n), np.complex64),
            np.ones(words * users),
            out.soft_symbols is not None,
            max_failures * users,
        )
        self.backend, self.detail = (
            self._single_user.backend,
            self._single_user.detail,
        )  # may fall back
        out.sum_bits[:] = each.sum_bits.reshape(words, users, -1).sum(axis=1)
        out.converged[:] = each.converged.reshape(words, users).all(axis=1)
        out.iterations[:] = each.iterations.reshape(words, users).max(axis=1)
        if out.soft_symbols is not None and each.soft_symbols is not None:
            out.soft_symbols[:] = each.soft_symbols.reshape(words, users, n)
