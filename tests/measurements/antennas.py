"""What a second antenna gives: whole frames at a low SNR, and against a strong interferer."""

import argparse
from unittest import mock

from aircomp.profile.loading import with_overrides
from aircomp.receiver.decode import thorough
from tests.helpers import profile_for
from tests.measurements.room import outcome

TOTAL_SNR_DB = {4: 5, 8: 11}  # by the number of devices
INTERFERER = {"snr_db": 7, "wifi_us": 1500, "wifi_db": 10}


def with_antennas(profile, antennas):
    return with_overrides(profile, {"radio.antennas": antennas})


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    studies = "sensitivity", "nulling"
    parser.add_argument("--studies", nargs="+", choices=studies, default=studies)
    parser.add_argument("--devices", type=int, nargs="+", choices=TOTAL_SNR_DB, default=[4, 8])
    parser.add_argument("--versions", type=int, nargs="+", choices=[1, 2], default=[1, 2])
    parser.add_argument("--antennas", type=int, default=2)
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--symbols", type=int, default=513)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args(argv)

    def measure(devices, version, **channel):
        profile = profile_for(devices, arguments.symbols, frame={"version": version}, threads=1)
        profile = with_antennas(profile, arguments.antennas)
        return outcome(profile, arguments.frames, arguments.seed, **channel)

    print(f"of {arguments.frames} frames on {arguments.antennas} antennas")
    for version in arguments.versions:
        for devices in arguments.devices if "sensitivity" in arguments.studies else ():
            found = measure(devices, version, snr_db=TOTAL_SNR_DB[devices])
            print(f"version {version}, {devices} devices at {TOTAL_SNR_DB[devices]} dB: {found}")
        if "nulling" in arguments.studies:
            print(f"version {version}, Wi-Fi, nulled:     {measure(4, version, **INTERFERER)}")
            with mock.patch.object(thorough, "null_interferer"):
                print(f"version {version}, Wi-Fi, not nulled: {measure(4, version, **INTERFERER)}")


if __name__ == "__main__":
    main()
