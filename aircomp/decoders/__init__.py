"""Joint decoders: symbols and gains in, SUM bits and convergence out."""

import math
from numbers import Real

from aircomp.codes.convolutional import ConvolutionalCode
from aircomp.codes.interface import Code
from aircomp.codes.ldpc import LdpcCode
from aircomp.decoders import trellis
from aircomp.decoders.cascade_reference import ReferenceCascadeDecoder
from aircomp.decoders.exhaustive import ExhaustiveDecoder
from aircomp.decoders.interface import MAX_USERS, Decoder, require_users
from aircomp.decoders.ldpc_native import CascadeDecoder, NativeLdpcDecoder
from aircomp.decoders.ldpc_reference import ReferenceLdpcDecoder
from aircomp.decoders.own import OwnDecoder
from aircomp.decoders.per_user import PerUserDecoder
from aircomp.decoders.trellis_native import NativeSearch
from aircomp.decoders.trellis_reference import ReferenceSearch
from aircomp.errors import InputError, require_integer, suggest
from aircomp.profile.parts import own_name

BACKENDS = ("auto", "native", "opencl", "reference")
LDPC_DECODERS = ("auto", "ldpc-cascade", "ldpc-jd", "psud")
CONVOLUTIONAL_DECODERS = ("auto", "fsjd", "rsjd", "bcjr", "psud", "exhaustive")

_USUAL_USERS = 4


def make_decoder(
    code: Code,
    name: str = "auto",
    *,
    users: int | None = None,
    backend: str = "auto",
    simd: str = "auto",
    opencl_device: str = "auto",
    max_iterations: int = 40,
    survivors: int | str = "auto",
    threshold: float | None = trellis.DEFAULT_THRESHOLD,
) -> Decoder:
    """The decoder called `name` for `code`; docs/decoders.md compares them.

    `name` may also be one that `register` gave, for which the other arguments have no effect.

    `users` is how many to expect, which guides both "auto" choices. `backend` is "native",
    "opencl", "reference" (plain NumPy), or "auto": a GPU if one passes a known-answer test and is
    faster than native. `simd` forces the native "avx512", "avx2" or "baseline" variant.
    `opencl_device` is a number such as "0:1", or part of a name. `max_iterations` is for the LDPC
    code. `survivors` (a number, "auto" or "all") and `threshold` (in nats, or None) are for
    "rsjd" and "bcjr".
    """
    expected = _USUAL_USERS if users is None else require_integer("users", users, 1, MAX_USERS)
    if backend not in BACKENDS:
        raise InputError(f"unknown back end {backend!r}; {suggest(str(backend), BACKENDS)}")
    is_built_in = name in (*LDPC_DECODERS, *CONVOLUTIONAL_DECODERS)
    if isinstance(code, Code) and not is_built_in and (own := own_name("decoder", str(name))):
        return OwnDecoder(code, own)
    alone = name == "psud"
    if isinstance(code, LdpcCode):
        _check_name(name, "LDPC", LDPC_DECODERS)
        decoder = _ldpc(
            code, name, backend, simd, opencl_device, max_iterations, 1 if alone else expected
        )
    elif isinstance(code, ConvolutionalCode):
        _check_name(name, "convolutional", CONVOLUTIONAL_DECODERS)
        if name in ("auto", "psud"):
            name = "fsjd" if alone or expected <= 2 else "rsjd"
        decoder = _convolutional(code, name, backend, simd, _pruning(survivors, threshold))
    else:
        raise InputError(f"expected an LdpcCode or a ConvolutionalCode, not {repr(code)[:60]}")
    decoder = PerUserDecoder(decoder) if alone else decoder
    if users is not None:
        require_users(decoder, users)
    return decoder


def _check_name(name: str, code: str, names: tuple[str, ...]) -> None:
    if name not in names:
        raise InputError(
            f"{name!r} is not a decoder of the {code} code; "
            f"change the code, or use one of: {', '.join(names)}"
        )


def _ldpc(
    code: LdpcCode,
    name: str,
    backend: str,
    simd: str,
    opencl_device: str,
    max_iterations: int,
    users: int,
) -> Decoder:
    if name == CascadeDecoder.name and backend == "opencl":
        raise InputError(f"{name} has no OpenCL back end; use the native one, or ldpc-jd")
    if backend == "reference":
        plain = ReferenceCascadeDecoder if name == CascadeDecoder.name else ReferenceLdpcDecoder
        return plain(code, max_iterations)
    kind = CascadeDecoder if name in ("auto", CascadeDecoder.name) else NativeLdpcDecoder
    native = kind(code, max_iterations, simd)
    if backend == "native" or name == CascadeDecoder.name or (backend == "auto" and simd != "auto"):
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


def _convolutional(
    code: ConvolutionalCode, name: str, backend: str, simd: str, pruning: trellis.Pruning
) -> Decoder:
    if backend == "opencl":
        raise InputError("the OpenCL back end decodes only the LDPC code; use the native one")
    if name == "exhaustive":
        return ExhaustiveDecoder(code)
    kinds = trellis.FullStateDecoder, trellis.ReducedStateDecoder, trellis.BcjrDecoder
    kind = next(kind for kind in kinds if kind.name == name)
    return kind(code, ReferenceSearch() if backend == "reference" else NativeSearch(simd), pruning)


def _pruning(survivors: int | str, threshold: float | None) -> trellis.Pruning:
    if survivors not in ("auto", "all"):
        survivors = require_integer("survivors, unless 'auto' or 'all',", survivors, 1, 2**31)
    if threshold is not None and not (isinstance(threshold, Real) and 0 < threshold < math.inf):
        raise InputError(f"threshold must be a positive number of nats or None, not {threshold!r}")
    return trellis.Pruning(survivors, threshold)
