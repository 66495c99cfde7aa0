"""The cascade in plain NumPy, with real numbers where the kernel has bytes.

Beliefs are log P(0) / P(1), in nats.
"""

import numpy as np

from aircomp.codes.ldpc import LdpcCode, block_size
from aircomp.decoders.interface import Decoded, Decoder, decode_checked
from aircomp.decoders.ldpc_reference import ReferenceLdpcDecoder
from aircomp.decoders.likelihoods import combination_bits, squared_distances
from aircomp.support.arrays import Complex, Doubles, Flags

_MOST_MESSAGE, _MOST_EVIDENCE = 7.75, 15.0
_OFFSET, _TIE_OFFSET = 0.25, 0.5
_TRUST = 0.75  # in the other users' beliefs
_PATIENCE = 16


class ReferenceCascadeDecoder(Decoder):
    """The decoder that the fast cascade is tested against."""

    name, backend, detail = "ldpc-cascade", "reference", "numpy"

    def __init__(self, code: LdpcCode, max_iterations: int) -> None:
        super().__init__(code, max_iterations)
        checks, z = code.parity_checks(), block_size(code)
        self._layers = [np.array(checks[first : first + z]) for first in range(0, len(checks), z)]
        self._joint = ReferenceLdpcDecoder(code, max_iterations)

    def _decode_into(
        self, out: Decoded, symbols: Complex, gains: Complex, noise: Doubles, max_failures: int
    ) -> None:
        for word, own_gains in enumerate(gains):
            beliefs, is_open, turns = self._cheap_pass(symbols[word], own_gains, noise[word])
            sent = np.where(beliefs < 0, 1, -1).astype(np.float32)
            out.sum_bits[word] = (sent[~is_open, : self.code.k] > 0).sum(axis=0)
            out.converged[word], out.iterations[word] = True, turns
            if is_open.any():
                in_each_look = np.tile(sent, symbols.shape[1] // self.code.n)
                rest = symbols[word] - (own_gains * in_each_look)[~is_open].sum(axis=0)
                joint = decode_checked(
                    self._joint, rest[None], own_gains[None, is_open], noise[[word]], True, 1
                )
                out.sum_bits[word] += joint.sum_bits[0]
                out.converged[word], out.iterations[word] = joint.converged[0], joint.iterations[0]
                sent[is_open] = joint.soft_symbols
            if out.soft_symbols is not None:
                out.soft_symbols[word] = sent

    def _cheap_pass(
        self, symbols: Complex, gains: Complex, noise: float
    ) -> tuple[Doubles, Flags, int]:
        """Each user's beliefs, whether it has found no codeword, and the turns taken."""
        bits = combination_bits(len(gains)).T
        costs = squared_distances(symbols, gains, self.code.n) / noise
        beliefs, evidence = np.zeros((2, len(gains), self.code.n))
        messages = [[np.zeros(layer.shape) for layer in self._layers] for _ in gains]
        is_open, history = np.ones(len(gains), np.bool_), list[int]()
        while is_open.any() and len(history) < self.max_iterations:
            priors = np.where(
                is_open[:, None], _TRUST * (beliefs - evidence), 1e3 * np.sign(beliefs)
            )
            totals, failing = costs + priors.T @ bits, 0
            for user in np.flatnonzero(is_open):
                zero, one = (totals[:, bits[user] == bit].min(axis=1) for bit in (0, 1))
                news = np.clip(one - zero - priors[user], -_MOST_EVIDENCE, _MOST_EVIDENCE)
                beliefs[user] += news - evidence[user]
                evidence[user] = news
                own_failing = self._binary_pass(beliefs[user], messages[user])
                is_open[user] = own_failing > 0 or not beliefs[user].all()
                failing += own_failing
            history.append(failing)
            if len(history) - 1 - np.argmin(history) >= _PATIENCE:
                break
        return beliefs, is_open, len(history)

    def _binary_pass(self, beliefs: Doubles, messages: list[Doubles]) -> int:
        """Layered min-sum, in place. Returns how many checks then fail."""
        for layer, sent in zip(self._layers[::-1], messages[::-1], strict=True):
            others = beliefs[layer] - sent
            least, second = np.sort(np.abs(others))[:, :2, None].swapaxes(0, 1)
            tie = np.maximum(_TIE_OFFSET - (second - least) / 4, 0)
            size = np.where(np.abs(others) == least, second, least - tie) - _OFFSET
            signs = np.where(others < 0, -1, 1)
            sent[:] = np.clip(size, 0, _MOST_MESSAGE) * signs * signs.prod(axis=1, keepdims=True)
            beliefs[layer] = others + sent
        return sum(int(((beliefs[layer] < 0).sum(axis=1) % 2).sum()) for layer in self._layers)
