"""Which SIMD variants of the kernels this processor runs."""

cdef extern from "dispatch.h":
    cdef enum Simd:
        BASELINE
        AVX2
        AVX512

    bint cpu_runs(int simd)


def simd_variants():
    """Each one's name and the number that selects it, fastest first."""
    numbers = {"avx512": <int>AVX512, "avx2": <int>AVX2, "baseline": <int>BASELINE}
    return {name: number for name, number in numbers.items() if cpu_runs(number)}
