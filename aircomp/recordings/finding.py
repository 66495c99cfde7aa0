"""From the name that a user gives to a source of samples. Content decides, and then the name."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from aircomp.errors import InputError
from aircomp.recordings import archives, signatures
from aircomp.recordings.blobs import DAMAGE, Blob, blob_at, damaged_header, standard_input
from aircomp.recordings.file_names import with_name
from aircomp.recordings.readers import gnu_radio, matlab, npy, sdrangel, sigmf, text, wav
from aircomp.recordings.signatures import HEAD_BYTES, kind_of
from aircomp.recordings.source import DATA, META, Source

RAW = "raw samples"

_READERS: dict[str, Callable[[Blob], Source]] = {
    signatures.WAV: wav.read,
    signatures.NUMPY: npy.read,
    signatures.MATLAB: matlab.read,
    signatures.SDRANGEL: sdrangel.read,
    signatures.GNU_RADIO: gnu_radio.read,
    signatures.TEXT: text.read,
}
_PLAIN_AFTER_A_HEADER = signatures.WAV, signatures.NUMPY, signatures.SDRANGEL, signatures.GNU_RADIO
_PROMISED_BY_SUFFIX = {
    **dict.fromkeys((".wav", ".rf64", ".w64"), signatures.WAV),
    ".npy": signatures.NUMPY,
    ".mat": signatures.MATLAB,
    ".sdriq": signatures.SDRANGEL,
    ".csv": signatures.TEXT,
    ".zip": signatures.ZIP,
    ".tar": signatures.TAR,
    ".gz": "a gzip file",
    ".bz2": "a bzip2 file",
    ".xz": "an xz file",
}
_SIGMF_ARCHIVES = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"


def find_source(path: str | os.PathLike[str], has_format: bool = False) -> Source:
    """With `has_format` the user says how the samples are stored, so a label may be wrong."""
    name = os.fspath(path)
    if name == "-":
        return _pipe(standard_input())
    try:
        return _named(name, has_format)
    except OSError as error:
        raise InputError(
            f"cannot read {error.filename or name}: {error.strerror}; check the path"
        ) from None


def _named(name: str, has_format: bool) -> Source:
    # Shell completion stops at "name.sigmf-", where the two files' names part.
    stem = name.removesuffix(META).removesuffix(DATA).removesuffix(".sigmf-")
    if os.path.isfile(stem + META) and (stem != name or not os.path.isfile(name)):
        return sigmf.pair(Path(stem + META), name.endswith(DATA), has_format)
    if not os.path.exists(name):
        others = [name + suffix for suffix in (*_SIGMF_ARCHIVES, sigmf.COLLECTION, DATA)]
        name = next(filter(os.path.isfile, others), name)
    path, blob = Path(name), blob_at(Path(name))
    if name.lower().endswith(sigmf.COLLECTION):
        return sigmf.pair(sigmf.only_recording_of(blob), False, has_format)
    if name.lower().endswith(_SIGMF_ARCHIVES) and not blob.is_pipe:
        return _archive(blob, "SigMF archive", math.inf, has_format)
    if source := sigmf.described_beside(path, has_format) or gnu_radio.with_detached_header(path):
        return source
    source = with_name(_pipe(blob), path.name) if blob.is_pipe else _stored(blob, has_format)
    if source.datatype is None and not has_format:
        return sigmf.described_beside(path, has_format, whatever_it_names=True) or source
    return source


def _stored(blob: Blob, has_format: bool) -> Source:
    kind = kind_of(blob.head(HEAD_BYTES))
    if kind in signatures.COMPRESSED:
        inner = archives.decompressed(blob, signatures.COMPRESSED[kind])
        try:
            if kind_of(inner.head(HEAD_BYTES)) != signatures.TAR:
                return _inside(kind, _unpacked(inner, has_format))
        except DAMAGE as error:
            raise damaged_header(blob, kind, error) from None
    elif kind not in (signatures.ZIP, signatures.TAR):
        return _unpacked(blob, has_format)
    label = "zip archive" if kind == signatures.ZIP else "tar archive"
    return _archive(blob, label, archives.unpacking_limit(blob), has_format)


def _archive(blob: Blob, label: str, limit: float, has_format: bool) -> Source:
    try:
        members = archives.members_of(blob, limit)
        if any(path.endswith(META) for path in members):
            return sigmf.archived(blob.name, members, has_format)
        if len(members) == 1:
            return _inside(f"a {label}", _unpacked(members.popitem()[1], has_format))
    except DAMAGE:
        raise InputError(
            f"{blob.name} is not a readable {label}, since it is damaged or has a password; copy "
            "it again, or unpack what you can and name the data file"
        ) from None
    listed = ", ".join(ascii(path[:40]) for path in list(members)[:4])
    raise InputError(
        f"{blob.name} is a {label} of {len(members)} files ({listed}), and must hold exactly one "
        "recording; unpack it and name one"
    )


def _inside(container: str, source: Source) -> Source:
    return replace(source, kind=f"{source.kind} in {container}")


def _unpacked(blob: Blob, has_format: bool) -> Source:
    kind = kind_of(blob.head(HEAD_BYTES))
    promised = _PROMISED_BY_SUFFIX.get(Path(blob.file_name).suffix.lower())
    if kind is None and promised and not has_format:
        if promised != signatures.MATLAB:  # whose level 4 has no signature
            raise InputError(
                f"{blob.name} is named as {promised}, but its header is missing or damaged; copy "
                "it again, or if it holds raw samples, give their --format"
            )
        kind = promised
    if kind is None:
        source = Source(name=blob.name, kind=RAW, blocks=lambda _: blob.span(), size=blob.size)
    elif kind in _READERS:
        source = _READERS[kind](blob)
    else:
        remedy = signatures.remedy_for(kind) or "unpack it first, since only one layer is opened"
        raise InputError(f"{blob.name} holds {kind}, which aircomp does not read; {remedy}")
    return with_name(source, blob.file_name)


def _pipe(blob: Blob) -> Source:
    """Its first bytes cannot be waited for, so they are checked when they come."""

    def blocks(_: int) -> Iterator[bytes]:
        is_first = True
        for block in blob.span():
            if block and is_first:
                is_first, kind = False, kind_of(block[:HEAD_BYTES])
                if kind and kind not in _PLAIN_AFTER_A_HEADER:
                    raise InputError(
                        f"{blob.name} holds {kind}, and a pipe must carry raw samples; name the "
                        "file itself"
                    )
            yield block

    return Source(name=blob.name, kind=RAW, blocks=blocks, size=None, is_pipe=True)
