"""Whole rounds on the in-process air, with roll calls, triggers and dismissals counted."""

import argparse

from aircomp import load_profile
from aircomp.mac.server import ObservedServer
from aircomp.mac.server.observers import Observers
from aircomp.mac.server.request import RoundRequest
from aircomp.mac.testbed.known_vectors import wrong_values
from aircomp.mac.testbed.simulated import simulated_devices

# A device measures this much above `mac.target_snr`, whose noise includes the unused subcarriers.
OVER_TARGET_DB = 0.9
FOUR_DEVICES_DB = 6.0
RIVALS = {
    "air-time": ("adaptive", {"mac.minimize": "air-time", "mac.frame_spacing": 0}),
    "wall-time": ("adaptive", {"mac.minimize": "wall-time"}),
    "4user": ("4user", {"mac.frame_spacing": 0}),
    "turns": ("adaptive", {"frame.slots": 1, "mac.minimize": "air-time", "mac.frame_spacing": 0}),
}


def last_of_rounds(profile, devices, length, rounds=1):
    def hold_the_air():
        """While a frame decodes, so that only the frames' spacing shows this machine's speed."""
        while not server.pool.wait_for_fewer(1, timeout=1):
            pass

    with ObservedServer(profile, Observers(on_read=hold_the_air)) as server:
        for _ in range(rounds):
            with simulated_devices(profile, RoundRequest(tuple(range(devices)), length, None)):
                result = server.run_round(range(devices), length, scale=1)
    return result


def describe(result):
    counts = result.statistics
    return (
        f"{counts.air_seconds:.3f} s of air, {counts.triggers} triggers, {counts.frames_failed} "
        f"frames failed, {counts.frames_combined} combined; "
        f"{len(result.devices) - len(result.complete_devices)} devices incomplete, "
        f"{wrong_values(result)} wrong values"
    )


def repeats(arguments):
    """Four devices on one antenna, at 12 and at 6 dB in total."""
    for version in arguments.versions:
        seconds = []
        for total_db in (12, 6):
            target_db = total_db - FOUR_DEVICES_DB - OVER_TARGET_DB
            settings = {"frame.version": version, "mac.target_snr": target_db}
            profile = load_profile("4user", settings | {"mac.frame_spacing": 0})
            result = last_of_rounds(profile, 4, arguments.length)
            seconds.append(result.statistics.air_seconds)
            print(f"version {version}, {total_db:2} dB: {describe(result)}", flush=True)
        print(f"version {version}: {seconds[1] / seconds[0]:.2f} times the air at 6 dB")


def adaptive(arguments):
    """Devices whose path losses lie up to 15 dB apart."""
    air = {"air.weakest_snr": arguments.weakest_snr, "air.path_loss_spread": 15}
    for name in arguments.rivals:
        base, settings = RIVALS[name]
        profile = load_profile(base, settings | air)
        result = last_of_rounds(profile, arguments.devices, arguments.length, arguments.rounds)
        bits = int(result.aggregate.count.sum(dtype=int)) * profile.frame.value_bits
        rate = bits / result.statistics.air_seconds / 1e6
        print(f"{name:9} {rate:5.2f} Mb/s: {describe(result)}", flush=True)
        for group in result.groups if arguments.verbose else ():
            print(f"    {group}")


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    studies = parser.add_subparsers(required=True)
    own = {run: studies.add_parser(run.__name__, help=run.__doc__) for run in (repeats, adaptive)}
    for run, study in own.items():
        study.set_defaults(run=run)
        study.add_argument("--length", type=int, default=200_000, help="values a device")
    own[repeats].add_argument("--versions", type=int, nargs="+", choices=[1, 2], default=[1, 2])
    own[adaptive].add_argument("--rivals", nargs="+", choices=RIVALS, default=RIVALS)
    own[adaptive].add_argument("--devices", type=int, default=24)
    own[adaptive].add_argument("--weakest-snr", type=float, default=7, help="in dB")
    own[adaptive].add_argument("--rounds", type=int, default=1, help="of which the last counts")
    own[adaptive].add_argument("--verbose", action="store_true", help="list the groups")
    arguments = parser.parse_args(argv)
    arguments.run(arguments)


if __name__ == "__main__":
    main()
