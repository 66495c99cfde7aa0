"""LDPC-JD as the paper's Algorithm 1 states it, in plain NumPy.

A message is a distribution over the 2^M combinations of the users' bits; user u is bit u of a
combination. The schedule is flooding, the check update is the direct XOR convolution, and every
iteration runs. The one departure: distances are scaled by the true noise variance alone, without
the paper's extra normalization by the smallest distance.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from aircomp.codes.ldpc import LdpcCode
from aircomp.decoders.interface import Decoded, Decoder
from aircomp.decoders.likelihoods import combination_bits, gives_sum, squared_distances
from aircomp.support.arrays import Complex, Doubles, Longs

Rule = Callable[[Doubles, Doubles], Doubles]

# Keeps the product of two contradicting certainties a distribution.
_TINY = 1e-150


class ReferenceLdpcDecoder(Decoder):
    """The decoder that the fast ones are tested against."""

    name, backend, detail = "ldpc-jd", "reference", "numpy"

    def __init__(self, code: LdpcCode, max_iterations: int) -> None:
        super().__init__(code, max_iterations)
        checks = code.parity_checks()
        self._bit_of_edge = np.concatenate(checks)
        check_of_edge = np.repeat(np.arange(len(checks)), [len(check) for check in checks])
        self._check_nodes = _edges_by_degree(check_of_edge)
        self._variable_nodes = _edges_by_degree(self._bit_of_edge.astype(np.int64))

    def _decode_into(
        self, out: Decoded, symbols: Complex, gains: Complex, noise: Doubles, max_failures: int
    ) -> None:
        users = gains.shape[1]
        bits = combination_bits(users)
        for word in range(len(symbols)):
            distances = squared_distances(symbols[word], gains[word], self.code.n)
            distances -= distances.min(axis=1, keepdims=True)
            beliefs = self._propagate(_normalized(np.exp(-distances / noise[word])))

            out.sum_bits[word] = (beliefs[: self.code.k] @ gives_sum(users)).argmax(axis=1)
            out.converged[word] = self._satisfies_checks(beliefs.argmax(axis=1))
            out.iterations[word] = self.max_iterations
            if out.soft_symbols is not None:
                out.soft_symbols[word] = (beliefs @ (2 * bits - 1)).T

    def _propagate(self, evidence: Doubles) -> Doubles:
        """Each bit's posterior (n, 2^M), from the messages of its evidence node."""
        to_check = evidence[self._bit_of_edge]
        to_variable = np.empty_like(to_check)
        beliefs = np.empty_like(evidence)
        for _ in range(self.max_iterations):
            for edges in self._check_nodes:
                to_variable[edges] = _all_but_one(_chk, list(to_check[edges]))
            for edges in self._variable_nodes:
                bit = self._bit_of_edge[edges[0]]
                outgoing = _all_but_one(_var, [evidence[bit], *to_variable[edges]])
                to_check[edges] = outgoing[1:]
                beliefs[bit] = _var(evidence[bit], outgoing[0])
        return beliefs

    def _satisfies_checks(self, combinations: Longs) -> bool:
        on_edge = combinations[self._bit_of_edge]
        return not any(np.bitwise_xor.reduce(on_edge[edges]).any() for edges in self._check_nodes)


def _chk(first: Doubles, second: Doubles) -> Doubles:
    """The paper's CHK: the distribution of the XOR of two combinations."""
    combinations = np.arange(first.shape[1])
    result = np.zeros_like(first)
    for combination in combinations:
        result += first[:, [combination]] * second[:, combinations ^ combination]
    return result


def _var(first: Doubles, second: Doubles) -> Doubles:
    """The paper's VAR: two independent opinions of the same combination."""
    return _normalized(first * second)


def _normalized(weights: Doubles) -> Doubles:
    floored = np.maximum(weights, _TINY)
    return np.asarray(floored / floored.sum(axis=1, keepdims=True))


def _all_but_one(rule: Rule, messages: Sequence[Doubles]) -> list[Doubles]:
    """For each message, `rule` folded over all the others."""
    before = list(accumulate(messages[:-1], rule))
    after = list(accumulate(messages[:0:-1], rule))[::-1]
    return [after[0], *map(rule, before[:-1], after[1:]), before[-1]]


def _edges_by_degree(node_of_edge: Longs) -> list[Longs]:
    """Edge numbers as (degree, nodes) arrays, so that nodes of one degree update together."""
    degrees = np.bincount(node_of_edge)
    edges = np.argsort(node_of_edge, kind="stable")
    return [
        edges[degrees[node_of_edge[edges]] == degree].reshape(-1, degree).T
        for degree in np.unique(degrees)
    ]
