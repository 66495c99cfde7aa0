"""Opens a recording for the receiver, which helps to tell where in it the signal lies."""

import os
from functools import partial

from aircomp.errors import require_path
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile, require_profile
from aircomp.radio.interface import Block
from aircomp.receiver.chain import chain, in_turn, stages_for
from aircomp.receiver.decode import decoder_for
from aircomp.recordings.capture import Capture, Sought
from aircomp.recordings.finding import find_source
from aircomp.recordings.recorded import Reading, Recorded
from aircomp.recordings.source import Source
from aircomp.support.arrays import Complex

RATE_FLAG = "--set radio.sample_rate="


def open_capture(
    path: str | os.PathLike[str],
    profile: Profile,
    *,
    format: str | None = None,
    rate: float | str | None = None,
    shift: float | str | None = None,
    swap_iq: bool = False,
) -> Capture:
    """Open a recording of any kind in docs/files.md, or standard input ("-").

    `format` (such as "ci16") and `rate` describe a raw capture, and override what a file says.
    `shift` is how many hertz above the signal it was tuned, and `swap_iq` exchanges I and Q.
    A raw capture holds `radio.antennas`; other kinds say how many they hold.
    """
    require_profile(profile)
    require_path(path)
    reading = Reading(format, rate, shift, swap_iq)
    return capture_of(find_source(path, bool(format)), reading, profile)


def capture_of(source: Source, reading: Reading, profile: Profile) -> Capture:
    radio = profile.radio
    recorded = Recorded(source, reading, radio.sample_rate, radio.antennas)
    sought = Sought(radio.center_frequency, shape_of(profile).samples, partial(delivers, profile))
    return Capture(recorded, radio.sample_rate, RATE_FLAG, sought)


def delivers(profile: Profile, samples: Complex) -> bool:
    """Whether any frame in them would go into an aggregate."""
    frames = chain([Block(0, samples)], stages_for(profile, decoder_for(profile)), in_turn)
    return any(frame.contribution for frame in frames)
