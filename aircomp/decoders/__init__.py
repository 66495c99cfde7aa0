"""Joint decoders: symbols and gains in, SUM bits and convergence out."""

from aircomp.codes.ldpc import LdpcCode
from aircomp.decoders.interface import MAX_USERS, Decoder
from aircomp.decoders.ldpc_native import NativeLdpcDecoder
from aircomp.decoders.ldpc_reference import ReferenceLdpcDecoder
from aircomp.errors import InputError, require_instance, require_integer, suggest

BACKENDS = ("auto", "native", "opencl", "reference")


def make_decoder(
    code: LdpcCode,
    *,
    backend: str = "auto",
    max_iterations: int = 40,
    simd: str = "auto",
    opencl_device: str = "auto",
    users: int = 4,
) -> Decoder:
    """A joint decoder for `code`.

    `backend` is "native", "opencl", "reference" (the paper's algorithm in NumPy), or "auto": a GPU
    if one passes a known-answer test and is faster than native, both for `users` users. `simd`
    forces the native "avx512", "avx2" or "baseline" variant. `opencl_device` is a number such as
    "0:1", or part of a name.
    """
    require_instance(code, LdpcCode, "LdpcCode(1296, '1/2')")
    users = require_integer("users", users, 1, MAX_USERS)
    if backend not in BACKENDS:
        raise InputError(f"unknown back end {backend!r}; {suggest(str(backend), BACKENDS)}")
    if backend == "reference":
        return ReferenceLdpcDecoder(code, max_iterations)
    native = NativeLdpcDecoder(code, max_iterations, simd)
    if backend == "native" or (backend == "auto" and simd != "auto"):
        return native
    try:
        from aircomp.decoders.opencl.selection import faster_gpu, named_device
    except ImportError as error:
        if backend == opencl_device == "auto":
            return native
        raise InputError(
            f"the OpenCL back end needs PyOpenCL ({error}); run `pip install pyopencl`, "
            "or install aircomp with its `opencl` extra"
        ) from None
    choose = named_device if backend == "opencl" else faster_gpu
    return choose(str(opencl_device), native, users)
