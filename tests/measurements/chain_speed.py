"""The whole receiver's speed on kinds of frames, against version 1's in a still room.

The kinds take turns, so that a machine whose speed drifts slows all alike.
"""

import argparse
import statistics
import time

from aircomp import Receiver
from aircomp.profile.loading import with_overrides
from tests.helpers import profile_for, simulate

SNR_DB = {1: 4, 2: 6, 3: 10, 4: 12}
VERSION_2 = {"frame.version": 2}
TWO_ANTENNAS = {"radio.antennas": 2}
# Name: changes to the profile, and to the channel.
KINDS = {
    "version-1": ({}, {}),
    "version-2": (VERSION_2, {}),
    "1944-bit": (VERSION_2 | {"frame.symbols": 486}, {}),
    "two-antennas-1": (TWO_ANTENNAS, {"snr_db": 5}),
    "two-antennas-2": (VERSION_2 | TWO_ANTENNAS, {"snr_db": 5}),
    "wifi": (VERSION_2, {"wifi_us": 300, "wifi_db": 10}),
    "tone": (VERSION_2, {"tones": 1}),
    "doppler-100": (VERSION_2, {"doppler_hz": 100}),
    "room": (VERSION_2, {"preset": "room", "snr_db": 15}),
}


def speed(receiver, frames):
    """Air time over processing time."""
    began = time.perf_counter()
    for _ in receiver.receive(frames):
        pass
    seconds = time.perf_counter() - began
    return sum(frame.shape[-1] for frame in frames) / receiver.profile.radio.sample_rate / seconds


def compare(users, kinds, frames, repeats):
    runs = {}
    for kind in dict.fromkeys(["version-1", *kinds]):
        settings, channel = KINDS[kind]
        profiles = [with_overrides(profile_for(users, threads=n), settings) for n in (1, 2)]
        air = list(simulate(profiles[0], frames, **{"snr_db": SNR_DB[users]} | channel))
        runs[kind] = [Receiver(profile) for profile in profiles], air
    speeds = {kind: [] for kind in runs}
    for _ in range(1 + repeats):
        for kind, (receivers, air) in runs.items():
            speeds[kind].append([speed(receiver, air) for receiver in receivers])
    for kind, (_, *own) in speeds.items():
        one, two = map(statistics.median, zip(*own, strict=True))
        ratio = statistics.median(
            first[0] / ours[0] for first, ours in zip(speeds["version-1"][1:], own, strict=True)
        )
        yield (
            f"{users} users, {kind}: {ratio:.2f} times version 1's time; "
            f"{one:.2f} times the air on one thread, {two:.2f} on two"
        )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, nargs="+", choices=SNR_DB, default=[4])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--frames", type=int, default=150)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args(argv)
    for users in arguments.users:
        for line in compare(users, arguments.kinds, arguments.frames, arguments.repeats):
            print(line, flush=True)


if __name__ == "__main__":
    main()
