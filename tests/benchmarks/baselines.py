"""Decoders to compare the native one with."""

import ldpc
import numba
import numpy as np
import scipy.sparse


def _combination_bits(users):
    return np.arange(2**users)[:, None] >> np.arange(users) & 1


def joint_likelihoods(symbols, gains, noise):
    """(codeword, bit, combination), normalized."""
    points = np.einsum("wun,qu->wnq", gains, 2.0 * _combination_bits(gains.shape[1]) - 1)
    distances = np.abs(symbols[..., None] - points) ** 2
    weights = np.exp((distances.min(axis=-1, keepdims=True) - distances) / noise)
    return weights / weights.sum(axis=-1, keepdims=True)


def parity_matrix(code):
    checks = code.parity_checks()
    starts = np.cumsum([0, *map(len, checks)])
    return scipy.sparse.csr_matrix((np.ones(starts[-1], np.uint8), np.concatenate(checks), starts))


def per_user_with_pypi_ldpc(code, symbols, gains, noise, **options):
    """A function that decodes user by user. Demapping is done now, so that it is not timed."""
    one = (joint_likelihoods(symbols, gains, noise) @ _combination_bits(gains.shape[1])).swapaxes(
        1, 2
    )
    hard = np.ascontiguousarray(one > 0.5, np.uint8)
    doubt = np.ascontiguousarray(np.clip(np.minimum(one, 1 - one), 1e-12, 0.5))
    decoder = ldpc.BpDecoder(
        parity_matrix(code),
        error_rate=0.1,
        max_iter=40,
        input_vector_type="received_vector",
        **options,
    )

    def decode():
        sums = np.zeros((len(hard), code.k), np.uint8)
        for word, user in np.ndindex(hard.shape[:2]):
            decoder.update_channel_probs(doubt[word, user])
            sums[word] += decoder.decode(hard[word, user])[: code.k]
        return sums

    return decode


def papers_algorithm_in_numba(code, symbols, gains, noise):
    """A function that runs Algorithm 1: flooding, direct check nodes, 40 iterations.

    It is given every advantage that leaves the algorithm alone: float32, shared partial products,
    vector lanes across the codewords of the frame, and likelihoods worked out beforehand.
    """
    matrix, users = parity_matrix(code), gains.shape[1]
    by_bit = np.argsort(matrix.indices, kind="stable")
    bit_starts = np.cumsum([0, *np.bincount(matrix.indices)])
    likelihoods = joint_likelihoods(symbols, gains, noise).transpose(1, 2, 0)
    lanes = -len(symbols) % 8
    evidence = np.pad(likelihoods, [(0, 0), (0, 0), (0, lanes)], "edge").astype(
        np.float32, order="C"
    )
    gives_sum = _combination_bits(users).sum(axis=1)[:, None] == np.arange(users + 1)
    flood = _flooding(*evidence.shape[1:])

    def decode():
        beliefs = flood(evidence, matrix.indptr, matrix.indices, bit_starts, by_bit)
        return (beliefs[: code.k, :, : len(symbols)].transpose(2, 0, 1) @ gives_sum).argmax(axis=-1)

    return decode


def _flooding(size, lanes):
    """Compiled for fixed sizes, so that the inner loops unroll and vectorize."""
    jit = numba.njit(fastmath=True, error_model="numpy")
    floor = np.float32(1e-12)  # keeps denormals out of the products

    @jit
    def check(first, second, out):
        out[:] = 0
        for q in range(size):
            for other in range(size):
                for lane in range(lanes):
                    out[q, lane] += first[other, lane] * second[q ^ other, lane]

    @jit
    def variable(first, second, out, total):
        total[:] = 0
        for q in range(size):
            for lane in range(lanes):
                out[q, lane] = first[q, lane] * second[q, lane]
                total[lane] += out[q, lane]
        for lane in range(lanes):
            total[lane] = np.float32(1) / total[lane]
        for q in range(size):
            for lane in range(lanes):
                out[q, lane] = max(out[q, lane] * total[lane], floor)

    @jit
    def copy(source, out):
        for q in range(size):
            for lane in range(lanes):
                out[q, lane] = source[q, lane]

    @jit
    def flood(evidence, check_starts, bit_of_edge, bit_starts, by_bit):
        to_check = evidence[bit_of_edge]
        to_bit, beliefs = np.empty_like(to_check), np.empty_like(evidence)
        before, after = np.empty((2, 24, size, lanes), np.float32)
        total = np.empty(lanes, np.float32)
        for _ in range(40):
            for node in range(len(check_starts) - 1):
                first, last = check_starts[node], check_starts[node + 1] - 1
                degree = last - first + 1
                copy(to_check[first], before[1])
                copy(to_check[last], after[degree - 2])
                for i in range(2, degree):
                    check(before[i - 1], to_check[first + i - 1], before[i])
                    check(after[degree - i], to_check[last + 1 - i], after[degree - i - 1])
                copy(after[0], to_bit[first])
                copy(before[degree - 1], to_bit[last])
                for i in range(1, degree - 1):
                    check(before[i], after[i], to_bit[first + i])
            for bit in range(len(evidence)):
                edges = by_bit[bit_starts[bit] : bit_starts[bit + 1]]
                copy(evidence[bit], before[0])
                after[len(edges) - 1] = 1
                for i in range(len(edges)):
                    variable(before[i], to_bit[edges[i]], before[i + 1], total)
                for i in range(len(edges) - 1, 0, -1):
                    variable(after[i], to_bit[edges[i]], after[i - 1], total)
                for i in range(len(edges)):
                    variable(before[i], after[i], to_check[edges[i]], total)
                copy(before[len(edges)], beliefs[bit])
        return beliefs

    return flood
