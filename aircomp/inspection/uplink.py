"""Finds the reading and the settings under which a recording's uplink frames decode."""

import functools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from aircomp.errors import InputError
from aircomp.inspection.frame_settings import Settings, Sighting, sightings
from aircomp.inspection.readings import Request, View, views
from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.receiver.captures import delivers
from aircomp.recordings.recorded import rate_of
from aircomp.recordings.source import GIVEN

_ANY_DECODER: Settings = {"receiver.decoder": "auto", "receiver.backend": "auto"}


@dataclass(frozen=True)
class Finding:
    view: View
    sighting: Sighting
    changes: Settings
    """To the profile."""
    works: bool
    """Whether the receiver, so set, has delivered a frame of the piece."""


def find_frames(request: Request, profile: Profile, go_on: Callable[[], bool]) -> Finding | None:
    """One that works, or else the clearest frame that was seen."""
    rate, best = rate_of(request.source, request.reading), None
    unresampled = (rate.value,) if rate and rate.origin != GIVEN else ()
    for view in views(request, unresampled, go_on):
        sender: Settings = {"radio.sample_rate": view.sender_rate}
        for sighting in sightings(view.samples(), with_overrides(profile, sender), go_on):
            changes = _unlike(profile, sender | sighting.settings)
            if sighting.decoded and (found := _confirmed(view, sighting, changes, profile)):
                return found
            if not best or (sighting.decoded, sighting.snr) > (
                best.sighting.decoded,
                best.sighting.snr,
            ):
                best = Finding(view, sighting, changes, works=False)
    return best


def _confirmed(
    view: View, sighting: Sighting, changes: Settings, profile: Profile
) -> Finding | None:
    exact = round(view.shift - sighting.offset * view.sender_rate, -4) if view.shift else 0.0
    for shift, extra in ((exact, {}), (view.shift, {}), (view.shift, _ANY_DECODER)):
        final, settings = replace(view, shift=shift), _unlike(profile, changes | extra)
        with suppress(InputError):  # the user's decoder may not take these frames
            if delivers(with_overrides(profile, settings), final.samples()):
                return Finding(final, sighting, settings, works=True)
    return None


def _unlike(profile: Profile, settings: Settings) -> Settings:
    return {
        name: value
        for name, value in settings.items()
        if functools.reduce(getattr, name.split("."), profile) != value
    }
