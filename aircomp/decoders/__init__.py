"""Joint decoders: symbols and gains in, SUM bits and convergence out."""

from aircomp.codes.ldpc import LdpcCode
from aircomp.decoders.interface import Decoder
from aircomp.decoders.ldpc_native import NativeLdpcDecoder
from aircomp.decoders.ldpc_reference import ReferenceLdpcDecoder
from aircomp.errors import InputError, require_instance


def make_decoder(
    code: LdpcCode, *, backend: str = "auto", max_iterations: int = 40, simd: str = "auto"
) -> Decoder:
    """A joint decoder for `code`.

    `backend` is "native" (which "auto" picks) or "reference", the paper's algorithm in NumPy.
    `simd` forces the native back end's "avx512", "avx2" or "baseline" variant.
    """
    require_instance(code, LdpcCode, "LdpcCode(1296, '1/2')")
    if backend in ("auto", "native"):
        return NativeLdpcDecoder(code, max_iterations, simd)
    if backend == "reference":
        return ReferenceLdpcDecoder(code, max_iterations)
    raise InputError(f"this release has no {backend!r} back end; use auto, native or reference")
