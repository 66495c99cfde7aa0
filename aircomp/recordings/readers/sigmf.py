"""SigMF recordings: which data file goes with which metadata, in a folder or an archive."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath, PureWindowsPath

from aircomp.errors import InputError
from aircomp.recordings.archives import MAX_MEMBERS
from aircomp.recordings.blobs import Blob, blob_at
from aircomp.recordings.readers.sigmf_metadata import (
    Metadata,
    TooManyChannelsError,
    read_json,
    read_metadata,
)
from aircomp.recordings.source import DATA, META, METADATA, Source, stated

COLLECTION = ".sigmf-collection"


def pair(meta: Path, is_data_named: bool, has_format: bool) -> Source:
    """`is_data_named` is whether the user named the .sigmf-data file, which then wins."""
    own = meta.with_name(meta.name.removesuffix(META) + DATA)
    metadata, notes = _metadata(blob_at(meta), str(meta), has_format and own.exists())
    present = {
        name for name in (own.name, metadata.dataset) if name and os.path.exists(meta.parent / name)
    }
    if is_data_named and not own.exists():
        raise InputError(f"there is no {own}; check the path, or name {meta.name}")
    name, metadata, choice = _data_file(str(meta), own.name, metadata, present, is_data_named)
    return _source(blob_at(meta.parent / name), metadata, "a SigMF recording", notes + choice)


def archived(archive: str, members: dict[str, Blob], has_format: bool) -> Source:
    metas = [path for path in members if path.endswith(META)]
    if len(metas) != 1:
        raise InputError(
            f"{archive} must hold exactly one recording among its first {MAX_MEMBERS} files, but "
            f"has {len(metas)} metadata files; unpack it and name one"
        )
    folder, label = PurePosixPath(metas[0]).parent, f"{archive}: {metas[0]!r}"
    beside = {m.file_name: m for path, m in members.items() if PurePosixPath(path).parent == folder}
    own = members[metas[0]].file_name.removesuffix(META) + DATA
    metadata, notes = _metadata(members[metas[0]], label, has_format and own in beside)
    name, metadata, choice = _data_file(label, own, metadata, set(beside), False)
    return _source(beside[name], metadata, "a SigMF archive", notes + choice)


def described_beside(
    path: Path, has_format: bool, whatever_it_names: bool = False
) -> Source | None:
    """A file of another extension, if the metadata of the same stem names it in core:dataset."""
    if not (path.suffix and os.path.isfile(meta := path.with_suffix(META))):
        return None
    metadata, notes = _metadata(blob_at(meta), str(meta), has_format)
    if metadata.dataset != path.name:
        if not (whatever_it_names and metadata.dataset):
            return None
        notes += (_passed_over(metadata.dataset, path.name),)
    return _source(blob_at(path), metadata, "a SigMF recording", notes)


def only_recording_of(collection: Blob) -> Path:
    """Its metadata file."""
    remedy = "name one of its recordings instead"
    document = read_json(collection, f"the collection {collection.name}", "collection", remedy)
    streams = document["collection"].get("core:streams")
    names = [
        str(s.get("name") if isinstance(s, dict) else s[0] if isinstance(s, list) and s else s)
        for s in (streams if isinstance(streams, list) else [])
    ]
    if len(names) != 1:
        listed = ", ".join(ascii(name[:40]) for name in names[:4])
        raise InputError(
            f"{collection.name} is a SigMF collection of {len(names)} recordings ({listed}), and "
            f"only one can be read; {remedy}"
        )
    stem, folder = PureWindowsPath(names[0]).name.removesuffix(META), Path(collection.name).parent
    places = [folder / f"{stem}{META}"] + [folder / stem / f"{stem}{META}"] * (stem != "..")
    if not (meta := next(filter(os.path.isfile, places), None)):
        raise InputError(
            f"the collection {collection.name} lacks its recording; put {stem[:80] + META!r} "
            "beside it"
        )
    return meta


def _metadata(blob: Blob, name: str, can_do_without: bool) -> tuple[Metadata, tuple[str, ...]]:
    try:
        return read_metadata(blob, name), ()
    except InputError as error:
        if not can_do_without or isinstance(error, TooManyChannelsError):
            raise
        return Metadata(), (f"ignoring the metadata: {str(error).rpartition('; ')[0]}",)


def _data_file(
    meta: str, own: str, metadata: Metadata, present: set[str], prefer_own: bool
) -> tuple[str, Metadata, tuple[str, ...]]:
    """Its name, the metadata that applies to it, and a note if there was a choice.

    core:dataset is meant for files of other extensions. One that names another recording's data
    was copied along with the rest of the metadata.
    """
    dataset = metadata.dataset or own
    if dataset != own and own in present:
        if prefer_own or dataset not in present or dataset.endswith(DATA):
            if dataset in present and not dataset.endswith(DATA):  # whose headers those are
                metadata = replace(metadata, headers=(), trailing_bytes=0)
            return own, metadata, (_passed_over(dataset, own),)
    elif dataset not in present:
        raise InputError(f"{meta} has no data file; put {dataset[:200]!r} beside it")
    is_expected = Path(dataset).stem == Path(own).stem and (dataset == own or own not in present)
    return (
        dataset,
        metadata,
        (f"reading {dataset!r}, which core:dataset names",) * (not is_expected),
    )


def _passed_over(dataset: str, used: str) -> str:
    return f"reading {used!r}, although core:dataset names {dataset[:200]!r}"


def _source(data: Blob, metadata: Metadata, kind: str, notes: tuple[str, ...]) -> Source:
    def blocks(sample_bytes: int) -> Iterator[bytes]:
        """The file without the headers between its segments, and without its trailer."""
        end = math.inf if data.size is None else data.size - metadata.trailing_bytes
        with data.reader() as reader:
            position = 0
            for start, header_bytes in metadata.headers:
                yield from reader.take(
                    min((start - position) * sample_bytes, end - reader.position)
                )
                yield from (b"" for _ in reader.take(header_bytes))
                position = start
            yield from reader.take(end - reader.position)

    if len(metadata.frequencies) > 1:
        notes += ("its segments have different frequencies; going by the first",)
    return Source(
        name=data.name,
        kind=kind,
        blocks=blocks,
        size=data.size,
        datatype=stated(metadata.datatype, METADATA),
        rate=stated(metadata.sample_rate, METADATA),
        frequency=stated(next(iter(metadata.frequencies), None), METADATA),
        antennas=metadata.antennas,
        is_pipe=data.is_pipe,
        notes=notes,
    )
