"""Entry to the SIMD LDPC kernels: the joint decoder, and the cascade in front of it."""

from libc.stdint cimport int32_t, uint8_t

from aircomp._ext cimport gil


cdef extern from "ldpc_job.h" nogil:
    cdef struct LdpcJob:
        const int32_t* base
        int layers
        int z
        int users
        int max_iterations
        Py_ssize_t max_failures
        Py_ssize_t codewords
        const float* symbols
        const float* gains
        const double* noise_variance
        uint8_t* sum_bits
        uint8_t* converged
        int32_t* iterations
        float* soft_symbols
        int looks

    bint ldpc_decode(int simd, const LdpcJob* job)
    bint ldpc_cascade(int simd, const LdpcJob* job)


def decode(
    int simd,
    bint cascade,
    const int32_t[:, ::1] base,
    int z,
    int max_iterations,
    Py_ssize_t max_failures,
    const float[:, ::1] symbols,
    const float[:, :, ::1] gains,
    const double[::1] noise_variance,
    uint8_t[:, ::1] sum_bits,
    uint8_t[::1] converged,
    int32_t[::1] iterations,
    float[:, :, ::1] soft_symbols,
):
    """Decode a non-empty batch without the GIL; `ldpc_job.h` gives the shapes.

    The last four arrays are outputs, and `soft_symbols` may be None.
    """
    cdef LdpcJob job
    cdef bint allocated
    job.base = &base[0, 0]
    job.layers = <int>base.shape[0]
    job.z = z
    job.users = <int>gains.shape[1]
    job.looks = <int>(symbols.shape[1] // (2 * base.shape[1] * z))
    job.max_iterations = max_iterations
    job.max_failures = max_failures
    job.codewords = symbols.shape[0]
    job.symbols = &symbols[0, 0]
    job.gains = &gains[0, 0, 0]
    job.noise_variance = &noise_variance[0]
    job.sum_bits = &sum_bits[0, 0]
    job.converged = &converged[0]
    job.iterations = &iterations[0]
    job.soft_symbols = <float*>NULL if soft_symbols is None else &soft_symbols[0, 0, 0]
    with nogil:
        gil.released()
        allocated = ldpc_cascade(simd, &job) if cascade else ldpc_decode(simd, &job)
        gil.await_turn()
    if not allocated:
        raise MemoryError("no memory for the LDPC decoder's messages")
