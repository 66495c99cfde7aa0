"""Users' own decoders and channels: which a trial uses, and how they reach its workers."""

import functools
import pickle
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from aircomp.errors import InputError
from aircomp.profile.parts import Part, fingerprint, is_own, is_registered, own_part, register
from aircomp.support.extras import needs_extra
from aircomp.trials.point import Point

_one_job_at_a_time = threading.Lock()
_received: dict[tuple[str, str], bytes] = {}


@dataclass(frozen=True)
class Parcel:
    kind: str
    name: str
    fingerprint: str
    code: bytes | None
    """None for an installed part, which a worker finds by itself."""


def parts_of(points: Iterable[Point]) -> list[tuple[str, str]]:
    """Kinds and names."""
    named = {
        part
        for point in points
        for part in (("decoder", point.profile.receiver.decoder), ("channel", point.channel.own))
    }
    return sorted(part for part in named if is_own(*part))


def fingerprints(points: Iterable[Point]) -> dict[str, str]:
    return {f"{kind} {name}": fingerprint(kind, name) for kind, name in parts_of(points)}


def packed(points: Iterable[Point]) -> list[Parcel]:
    return [
        Parcel(*part, fingerprint(*part), _pickled(*part) if is_registered(*part) else None)
        for part in parts_of(points)
    ]


@contextmanager
def unpacked(parcels: list[Parcel]) -> Iterator[None]:
    """On a worker, which may also serve trials that give the same names to other code."""
    with ExitStack() as stack:
        if parcels:
            stack.enter_context(_one_job_at_a_time)
        for parcel in parcels:
            _unpack(parcel)
        yield


def _pickled(kind: str, name: str) -> bytes:
    with needs_extra("trials"):
        import cloudpickle

    part = own_part(kind, name)
    # The code itself goes if it can: a worker may lack its module, or hold an older one.
    with suppress(Exception):
        module = sys.modules[_module_of(part)]
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            try:
                return bytes(cloudpickle.dumps(part))
            finally:
                cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(part))
    except Exception as error:
        raise InputError(
            f"the {kind} {name} cannot be sent to workers ({error}); use one worker, or make it "
            "open its files and devices when it is called"
        ) from None


def _module_of(part: Part) -> str:
    return _module_of(part.func) if isinstance(part, functools.partial) else part.__module__


def _unpack(parcel: Parcel) -> None:
    kind, name = key = parcel.kind, parcel.name
    if parcel.code is None:
        try:
            is_same = fingerprint(kind, name) == parcel.fingerprint
        except InputError as error:
            raise InputError(f"on a worker, {error}") from None
        if not is_same:
            raise InputError(
                f"a worker has other code for the {kind} {name}; install one version everywhere, "
                "and restart the workers"
            )
    elif _received.get(key) != parcel.code:
        try:
            register(kind, name, pickle.loads(parcel.code))
        except ImportError as error:
            raise InputError(
                f"the {kind} {name} does not load on a worker ({error}); install that there"
            ) from None
        _received[key] = parcel.code
