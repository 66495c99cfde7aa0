import numpy as np
import pytest

from aircomp import load_profile
from aircomp.trials.realtime import one_frame_rounds
from tests.daemon.support import Daemon, flags
from tests.mac.support import BRISK
from tests.soapy import device_string, install_plugin


@pytest.fixture
def start(tmp_path):
    """Starts a daemon with short frames, by default on simulated air."""
    daemons = []

    def start(*options, settings=None, ready=True, **more):
        options = ["--profile=4user", *flags(BRISK | (settings or {})), *options]
        daemons.append(Daemon(tmp_path, *options, **more))
        return daemons[-1].ready() if ready else daemons[-1]

    yield start
    for daemon in daemons:
        daemon.process.kill()


@pytest.fixture
def air(tmp_path):
    """Writes air.cf32, of one-frame rounds. Gives settings that decode it, and the true means."""

    def write(rounds, snr_db=25, idle=0, settings=None, **player):
        install_plugin()
        settings = BRISK | (settings or {})
        profile = load_profile("4user", settings)
        simulations = list(one_frame_rounds(profile, rounds, snr_db))
        chunks = [np.pad(chunk, (0, idle)) for simulation in simulations for chunk in simulation]
        np.concatenate(chunks).tofile(tmp_path / "air.cf32")
        device = device_string("player", play=tmp_path / "air.cf32", **player)
        settings |= {"radio.device": device, "rounds.devices": profile.frame.slots}
        return settings, [simulation.expected_mean() for simulation in simulations]

    return write
