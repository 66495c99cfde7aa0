"""The simulated links."""

import math

from aircomp.learning.links.analog import AnalogLink
from aircomp.learning.links.interface import GroupMean, SimulatedLink
from aircomp.learning.links.own import OwnLink
from aircomp.learning.links.resumable import ResumableLink
from aircomp.learning.links.settings import LinkSettings
from aircomp.learning.links.trace import TraceLink
from aircomp.profile.parts import is_own

__all__ = ["GroupMean", "SimulatedLink", "make_link"]


def make_link(settings: LinkSettings, seed: int) -> SimulatedLink:
    profile = settings.profile
    if is_own("link", settings.link):
        return OwnLink(settings)
    if settings.link == "ideal":
        return SimulatedLink(profile)
    if settings.link == "trace":
        rate = settings.trace_frame_error_rate
        return TraceLink(profile, settings.sum_ber, 1.0 if rate is None else rate)
    if settings.channel:
        snrs_db = settings.device_snr_db
        if settings.link == "orthogonal" and not snrs_db:
            # Each device keeps the power that it has in a collision of `users`.
            snrs_db = (settings.snr_db - 10 * math.log10(settings.users),)
        return ResumableLink(profile, settings.channel, settings.retransmissions, snrs_db)
    return AnalogLink(profile, settings, seed)
