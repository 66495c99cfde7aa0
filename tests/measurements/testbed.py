"""A server and four device processes on the SoapySDR test plugin, with and without faults."""

import argparse
import json
import tempfile
from contextlib import closing

import numpy as np

from aircomp.phy.uplink import frame_shape
from tests.soapy import Lab, await_listening

VALUES_A_FRAME = frame_shape(1, 513).layout.values_per_frame(8)
EVERYDAY = {"leak": 0.003, "transient": 300}


def faults_for(frames):
    """The plugin's arguments for the server, then for each device."""
    return [
        {"overflow_every": 5_000_000 if frames > 200 else 1_500_000, "late": 2},
        {"lose": "0:3"},
        {"late": "5:6", "underflow": 9},
        {"overflow_every": 2_000_000, "packet": 4000},
        {"die_at": frames // 2},
    ]


def run_testbed(lab, length, faulty=False, settings=None):
    """The server's summary, the devices' (None if killed), and how many values are wrong."""
    faults = faults_for(-(-length // VALUES_A_FRAME)) if faulty else [{}] * 5
    (lab.folder / "key").write_text("the same secret on every host")
    # Virtual time can run far behind the wall clock, which triggers are stamped with.
    lab.settings |= {"mac.key_file": lab.folder / "key", "mac.trigger_max_age": "10 min"}
    # At a scale of 127 these are the levels themselves, so the truth needs nothing of aircomp's.
    levels = np.random.default_rng(0).integers(-127, 128, (4, length), np.int8)
    devices = []
    for d in range(4):
        np.save(lab.folder / f"{d}.npy", levels[d])
        devices.append(lab.start_device(d, lab.folder / f"{d}.npy", **EVERYDAY, **faults[d + 1]))
    await_listening(*devices)
    options = ["--json", "--out", lab.folder, "--length", length, "--scale", 127]
    server = lab.start("round", *options, *lab.flags(0, settings, **EVERYDAY, **faults[0]))
    output, errors = server.communicate()
    assert server.returncode == 0, errors
    summary = json.loads(output)
    deliveries = [json.loads(device.communicate()[0] or "null") for device in devices]
    with np.load(summary["path"]) as stored:
        is_in = np.repeat(stored["contributed"], stored["values_per_frame"], axis=0)[:length].T
        truth = ((levels * is_in).sum(axis=0) / is_in.sum(axis=0)).astype(np.float32)
        wrong = (stored["mean"] != truth) | (stored["count"] != is_in.sum(axis=0))
    return summary, deliveries, int(wrong.sum())


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--length", type=int, default=1_000_000)
    parser.add_argument("--spacing", default="auto", help="mac.frame_spacing")
    parser.add_argument("--faults", action="store_true")
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder, closing(Lab(folder)) as lab:
        settings = {"mac.frame_spacing": arguments.spacing}
        summary, deliveries, wrong = run_testbed(lab, arguments.length, arguments.faults, settings)
    print(f"server: {summary}", *(f"device: {delivery}" for delivery in deliveries), sep="\n")
    print(f"{wrong} wrong values")


if __name__ == "__main__":
    main()
