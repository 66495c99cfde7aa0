"""Adaptive rounds with real waveforms, on the in-process air."""

import re
import threading
from contextlib import ExitStack

import numpy as np
import pytest

import aircomp
from aircomp import Device, InputError, Receiver
from aircomp.learning import RoundPlan, Update
from aircomp.mac.device import array_source
from aircomp.mac.device.responder import Responder
from aircomp.mac.server import ObservedServer
from aircomp.mac.server.observers import Observers
from aircomp.mac.server.request import RoundRequest
from aircomp.mac.testbed.known_vectors import wrong_values
from aircomp.mac.testbed.simulated import simulated_devices
from aircomp.phy.transmitter import with_shape
from aircomp.profile.loading import with_overrides
from tests.cli.running import run
from tests.daemon.support import flags
from tests.mac.support import ADAPTIVE, own_air, sending


def adaptive_air(**settings):
    return own_air("adaptive", **ADAPTIVE, **settings)


def test_path_losses_15_db_apart_are_exact_with_any_devices_but_closed_to_a_listener():
    profile, bursts = adaptive_air(air__weakest_snr=6, frame__slots=3), []
    unlike = with_overrides(
        profile, {"mac.selection": "fixed", "frame.version": 1, "frame.slots": 1}
    )
    keep = Observers(on_burst=lambda trigger, _, blocks: bursts.append((trigger, blocks)))
    with (
        ObservedServer(profile, keep) as server,
        simulated_devices(unlike, RoundRequest(tuple(range(5)), 9, None)),
    ):
        result = server.run_round(range(5), 3001, value_bits=5)
    assert (result.complete_devices, result.problem) == (list(range(5)), None)
    assert wrong_values(result) == 0
    first, *_, last = result.groups
    assert first.target_snr_db > last.target_snr_db + 3
    assert sum(g.frames_sent for g in result.groups) == result.statistics.frames_asked - 1

    trigger, blocks = bursts[1]
    listener = Receiver(with_shape(profile, trigger.shape, {}))
    assert not list(listener.receive(block.samples for block in blocks))
    assert "only its own server can add up" in listener.counts.problems.most_common(1)[0][0]


def test_a_plan_weights_the_devices_that_an_adaptive_round_heard():
    profile, start = adaptive_air(mac__device_timeout=0), {"w": np.zeros(500)}
    models = np.random.default_rng(0).uniform(-1, 1, (3, 500))
    updates = [Update({"w": w}, n, start=start) for w, n in zip(models, (1, 3, 4), strict=True)]
    plan = RoundPlan({device: update.report for device, update in enumerate(updates)}, start)
    vectors = [update.vector(plan.scales) for update in updates[:2]]
    devices = [Device(profile, number, seed=0) for number in range(2)]
    with aircomp.Server(profile) as server, sending(devices, vectors):
        result = server.run_round(plan.devices, plan.length, scale=1)
    assert result.missing_devices == [2]
    expected = np.average(models[:2], axis=0, weights=[1, 3])
    np.testing.assert_allclose(plan.apply(result.aggregate)["w"], expected, atol=0.02)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_device_that_falls_silent_late_is_called_again_but_not_with_a_new_vector(restarts):
    """The silence outlasts a group's patience, and ends after `device_timeout` of the round."""
    profile = adaptive_air(mac__max_burst="1 ms", mac__device_timeout="150 ms")
    responder, has_stopped, calls = Responder(profile, 0), threading.Event(), []
    hear, fresh = responder.listener.hear, Device(profile, 0)
    source = array_source(np.ones(6000), "", 0, None, None)
    first = threading.Thread(target=responder.serve, args=(source, lambda _: has_stopped.is_set()))

    def on_burst(trigger, *_):
        calls.append(trigger.modulation == "bpsk")
        if len(calls) == 2:
            responder.listener.hear = lambda block: hear(block)[:0]
        elif calls[-1] and sum(calls) == 2 and restarts:
            has_stopped.set()
            first.join()
            stack.enter_context(sending([fresh], [-np.ones(6000)]))
        elif calls[-1] and sum(calls) == 2:
            responder.listener.hear = hear

    first.start()
    with ObservedServer(profile, Observers(on_burst=on_burst)) as server, ExitStack() as stack:
        result = server.run_round([0], 6000, scale=1)
        following = server.run_round([0], 6000, scale=1) if restarts else None
    has_stopped.set()
    first.join()
    assert (np.nanmin(result.aggregate.mean), result.problem) == (1, None)
    assert (result.partial_devices if restarts else result.complete_devices) == [0]
    assert following is None or (following.aggregate.mean == -1).all()


def test_the_round_command_says_what_was_chosen(tmp_path):
    options = [*flags(ADAPTIVE), "--set=radio.antennas=2", "--out", tmp_path]
    text = run("round --profile adaptive --devices 4,9 --length 1", *options).stdout
    assert re.search(r"Together: (4, 9|9, 4), with \w+ at rate .*; 0 of 1 frames failed", text)
    assert "0 values differ" in text


def test_the_group_number_of_adaptive_rounds_is_refused_in_version_2_only():
    def send(name, group):
        profile = aircomp.load_profile(name)
        return next(aircomp.transmit([1.0], profile, slot=0, scale=1, group=group))

    assert len(send("1user", 255))
    assert len(send("adaptive", 254))
    with pytest.raises(InputError, match=r"the group.* 254"):
        send("adaptive", 255)
