"""A user's own link, held to what a round expects of any."""

import math
import numbers

import numpy as np

from aircomp.errors import InputError
from aircomp.learning.links.interface import Group, GroupMean, SimulatedLink, length_of
from aircomp.learning.links.settings import LinkSettings
from aircomp.profile.parts import own_part
from aircomp.support.returned import briefly, returned_array


class OwnLink(SimulatedLink):
    """It has no frames, so a group's turn counts as one."""

    def __init__(self, settings: LinkSettings) -> None:
        super().__init__(settings.profile)
        self._name, self._snr_db = settings.link, settings.snr_db
        own_part("link", self._name)  # refuses a broken installation now

    def send(self, group: Group, rng: np.random.Generator) -> GroupMean:
        who = f"the link {self._name}"
        result = own_part("link", self._name)(np.stack([*group.values()]), self._snr_db, rng)
        if not (isinstance(result, tuple) and len(result) == 2):
            raise InputError(f"{who} returned {briefly(result)}; return (mean, air_seconds)")
        mean, seconds = result
        mean = returned_array(mean, (length_of(group),), who, allow_nan=True)
        if not (isinstance(seconds, numbers.Real) and 0 <= float(seconds) < math.inf):
            raise InputError(f"{who} returned {briefly(seconds)} seconds; return a number from 0")
        arrived = ~np.isnan(mean)
        return GroupMean(
            mean=np.nan_to_num(mean).astype(np.float32),
            count=(arrived * len(group)).astype(np.uint16),
            contributed=np.broadcast_to(np.float32(1) * arrived[:, None], (len(mean), len(group))),
            values_per_frame=1,
            air_seconds=float(seconds),
            frames_sent=1,
            frames_failed=int(not arrived.all()),
        )
