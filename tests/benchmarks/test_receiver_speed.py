"""Each stage and the whole chain, for built-in profiles: 10 frames, indoor, back to back."""

from functools import cache

import numpy as np
import pytest

from aircomp import Receiver, load_profile
from aircomp.phy.transmitter import shape_of
from aircomp.radio.interface import Block
from aircomp.receiver.assemble import assemble
from aircomp.receiver.dc import remove_dc
from aircomp.receiver.decode import decode
from aircomp.receiver.demodulate import demodulate
from aircomp.receiver.detect import detect, history_for
from aircomp.receiver.estimate import estimate
from aircomp.receiver.verify import verify
from aircomp.recordings.sample_formats import CHUNK_SAMPLES
from aircomp.trials.realtime import busy_air, operating_snr_db
from tests.helpers import complex_noise

FRAMES = 10
STAGES = {
    "remove_dc": lambda items, profile: remove_dc(items, history_for(shape_of(profile))),
    "detect": lambda items, profile: detect(items, shape_of(profile)),
    "demodulate": lambda items, profile: demodulate(items, shape_of(profile)),
    "estimate": estimate,
    "decode": lambda items, profile: decode(items, Receiver(profile).decoder, profile),
    "verify": verify,
    "assemble": lambda items, profile: assemble(items, shape_of(profile), profile.rounds),
}

VERSION_1 = ["1user", "2user", "3user", "4user"]
each_profile = pytest.mark.parametrize("name", [*VERSION_1, "6user"])
each_of_version_1 = pytest.mark.parametrize("name", VERSION_1)


@cache
def air(name, snr_db=None):
    profile = load_profile(name)
    return busy_air(profile, FRAMES, snr_db or operating_snr_db(profile))


def count(items):
    return sum(1 for _ in items)


@each_profile
@pytest.mark.parametrize("stage", STAGES)
def test_stage(timed, name, stage):
    profile, starts = load_profile(name), range(0, len(air(name)), CHUNK_SAMPLES)
    items = [Block(start, air(name)[start : start + CHUNK_SAMPLES]) for start in starts]
    for earlier in list(STAGES)[: list(STAGES).index(stage)]:
        items = list(STAGES[earlier](items, profile))
    produced = timed(lambda: count(STAGES[stage](items, profile)), group=f"{name}, {FRAMES} frames")
    assert produced >= min(len(items), FRAMES)


@each_profile
@pytest.mark.parametrize("threads", [1, 2])
def test_chain(timed, name, threads):
    receiver, samples = Receiver(load_profile(name, {"receiver.threads": threads})), air(name)
    rounds = timed(
        lambda: count(receiver.receive(samples)),
        group=f"{name}, {FRAMES} frames",
        all_cores=threads > 1,
    )
    assert rounds == FRAMES


@each_of_version_1
@pytest.mark.parametrize("threads", [1, 2])
def test_convolutional_chain(timed, name, threads):
    profile = load_profile(name, {"frame.code": "conv", "receiver.threads": threads})
    receiver, samples = Receiver(profile), busy_air(profile, FRAMES, operating_snr_db(profile))
    rounds = timed(
        lambda: count(receiver.receive(samples)),
        group=f"{name}, {FRAMES} frames",
        rounds=20,
        all_cores=threads > 1,
    )
    assert rounds >= FRAMES - 1


@each_of_version_1
def test_hopeless_frames(timed, name):
    receiver = Receiver(load_profile(name, {"receiver.threads": 1}))
    samples = air(name, {"1user": -2.5, "2user": 1, "3user": 3, "4user": 5}[name])
    assert (
        timed(lambda: count(receiver.receive(samples)), group=f"{name}, {FRAMES} frames", rounds=15)
        == 0
    )
    assert receiver.counts.frames_synchronized > 0


@each_profile
def test_idle_search(timed, name):
    receiver = Receiver(load_profile(name, {"receiver.threads": 1}))
    noise = complex_noise(np.random.default_rng(0), len(air(name)))
    assert timed(lambda: count(receiver.receive(noise)), group=f"{name}, {FRAMES} frames") == 0
