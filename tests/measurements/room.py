"""Four devices under each trouble that a room holds, for both versions of the air interface."""

import argparse
import statistics
import time
from typing import NamedTuple

from aircomp import Receiver
from tests.helpers import profile_for, simulate, whole_frames, wrong_values

DEVICES = 4


class Trouble(NamedTuple):
    survived_by: tuple[int, ...]
    """The versions that must deliver nine frames in ten whole."""
    channel: dict


TROUBLES = {
    "none": Trouble((1, 2), {"snr_db": 12}),
    "wifi-60us": Trouble((2,), {"snr_db": 12, "wifi_us": 60, "wifi_db": 0}),
    "wifi-300us": Trouble((2,), {"snr_db": 12, "wifi_us": 300, "wifi_db": 10}),
    "tone": Trouble((1, 2), {"snr_db": 12, "tones": 1, "tone_db": 0}),
    "doppler-40": Trouble((1, 2), {"snr_db": 12, "doppler_hz": 40}),
    "doppler-100": Trouble((2,), {"snr_db": 12, "doppler_hz": 100}),
    "doppler-300": Trouble((2,), {"snr_db": 13, "doppler_hz": 300}),
    "together": Trouble(
        (2,),
        {"snr_db": 15, "wifi_us": 300, "wifi_db": 10, "tones": 1, "tone_db": 0}
        | {"doppler_hz": 100, "linewidth_hz": 20},
    ),
    "weak-device": Trouble((), {"snr_db": 12, "weak_device_db": 9}),
    "room": Trouble((2,), {"snr_db": 15, "preset": "room"}),
}


class Outcome(NamedTuple):
    whole: int
    partial: int
    wrong_values: int
    median_ms: float

    def __str__(self):
        return (
            f"{self.whole:3} whole, {self.partial:3} partial, {self.wrong_values} wrong values, "
            f"median {self.median_ms:.2f} CPU ms a frame"
        )


def outcome(profile, frames, seed=0, **channel):
    """Each frame is a round of its own, so that it has its own tones and its own CPU time."""
    receiver, whole, wrong, seconds = Receiver(profile), 0, 0, []
    for number in range(frames):
        air, reports = simulate(profile, 1, seed=seed, round_id=number, **channel), []
        samples = list(air)
        began = time.process_time()
        aggregates = list(receiver.receive(samples, on_frame=reports.append))
        seconds.append(time.process_time() - began)
        whole += whole_frames(reports, profile.frame.slots)
        wrong += wrong_values(aggregates, reports, air)
    partial = receiver.counts.frames_accepted - whole
    return Outcome(whole, partial, wrong, 1e3 * statistics.median(seconds))


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--troubles", nargs="+", choices=TROUBLES, default=TROUBLES)
    parser.add_argument("--versions", type=int, nargs="+", choices=[1, 2], default=[1, 2])
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--symbols", type=int, default=513)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args(argv)
    print(f"of {arguments.frames} frames; a partial one holds only some of the devices")
    for name in arguments.troubles:
        channel = TROUBLES[name].channel
        for version in arguments.versions:
            profile = profile_for(DEVICES, arguments.symbols, frame={"version": version}, threads=1)
            found = outcome(profile, arguments.frames, arguments.seed, **channel)
            print(f"{name:12} {channel['snr_db']} dB, version {version}: {found}", flush=True)


if __name__ == "__main__":
    main()
