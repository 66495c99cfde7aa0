"""The first release's own server and device, on one medium with today's."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.benchmarks.compare import build_revision, environment_of, require_own_package
from tests.compatibility.release import RELEASE
from tests.helpers import ROOT, unavailable
from tests.soapy import await_listening

pytestmark = pytest.mark.slow

LEVELS = np.random.default_rng(0).integers(-127, 128, (2, 5000))


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    """AIRCOMP_BUILT_RELEASE may name a built checkout, to save building one."""
    tree = Path(os.environ.get("AIRCOMP_BUILT_RELEASE") or tmp_path_factory.mktemp("release"))
    if not (tree / "aircomp").exists():
        if subprocess.run(["git", "cat-file", "-e", RELEASE.name], cwd=ROOT).returncode:
            unavailable(f"this clone lacks revision {RELEASE.name}")
        build_revision(RELEASE.name, tree)
    require_own_package(tree)
    return tree


@pytest.fixture
def release(tree, lab):
    """How to start a process of it. The lab has put its plugin into the environment by now."""
    return {"cwd": tree, "env": environment_of(tree)}


def mixed_round(lab, release, server, settings=None):
    """Device 0 is the release's and device 1 today's. Gives the server's output, and device 0."""
    (lab.folder / "key").write_text("the same secret on every host")
    lab.settings |= {"mac.key_file": lab.folder / "key", "mac.trigger_max_age": "10 min"}
    devices = []
    for number, where in enumerate([release, {}]):
        np.save(path := lab.folder / f"{number}.npy", LEVELS[number])
        devices.append(lab.start("device", "--id", number, *lab.flags(number + 1), path, **where))
    await_listening(*devices)
    options = ["--json", "--out", lab.folder, "--devices=0,1", "--length=5000", "--scale=127"]
    process = lab.start("round", *options, *lab.flags(0, settings), **server)
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    return json.loads(output), errors, devices[0]


@pytest.mark.parametrize("is_old", [True, False], ids=["its server", "today's server"])
def test_both_kinds_of_device_share_a_version_1_round(lab, release, is_old):
    summary, _, _ = mixed_round(lab, release, release if is_old else {})
    assert summary["complete_devices"] == [0, 1]
    with np.load(summary["path"]) as stored:
        np.testing.assert_array_equal(stored["mean"], LEVELS.mean(axis=0))


def test_both_ends_say_why_its_device_misses_a_version_2_round(lab, release):
    settings = {"frame.version": 2, "mac.device_timeout": "500 ms"}
    summary, errors, old_device = mixed_round(lab, release, {}, settings)
    assert (summary["complete_devices"], summary["missing_devices"]) == ([1], [0])
    assert "Never heard from device 0" in errors
    old_device.terminate()
    assert "not trigger version 1; upgrade" in old_device.communicate()[1]
