"""The public Server and Device, on the in-process air."""

import threading
from contextlib import ExitStack, closing

import numpy as np
import pytest

from aircomp import Aggregate, Device, InputError, RadioError, Receiver, Server
from aircomp.mac.device import array_source
from aircomp.mac.device.burst import Burst
from aircomp.mac.device.responder import Responder
from aircomp.mac.radios import make_radio
from aircomp.mac.server import ObservedServer
from aircomp.mac.server.observers import Observers
from aircomp.mac.server.request import RoundRequest
from aircomp.mac.testbed.known_vectors import wrong_values
from aircomp.mac.testbed.simulated import simulated_devices
from aircomp.profile.loading import with_overrides
from aircomp.radio.interface import Radio
from tests.helpers import complex_noise
from tests.mac.support import VALUES_A_FRAME, own_air, sending

LENGTH = 5 * VALUES_A_FRAME - 3


def on_the_grid(devices, seed=0):
    """Values that quantize exactly at a scale of 127."""
    return np.random.default_rng(seed).integers(-127, 128, (devices, LENGTH))


def round_with_devices(profile, asked, present=None, length=LENGTH, **observers):
    request = RoundRequest(tuple(asked if present is None else present), length, None)
    with (
        ObservedServer(profile, Observers(**observers)) as server,
        simulated_devices(profile, request),
    ):
        return server.run_round(asked, length)


def test_six_devices_in_two_groups_over_two_rounds(tmp_path):
    profile, numbers = own_air(), [3, 1, 40, 41, 500, 9]
    devices = [Device(profile, number) for number in numbers]
    with Server(profile) as server:
        for round_id in range(2):
            vectors = on_the_grid(6, round_id)
            with sending(devices, vectors) as deliveries:
                result = server.run_round(numbers, LENGTH, scale=127)
            np.testing.assert_array_equal(result.aggregate.mean, vectors.mean(axis=0).astype("f4"))
            assert (result.complete_devices, result.problem) == (numbers, None)
            assert {(d.result().round_id, d.result().dismissed) for d in deliveries} == {
                (round_id, True)
            }
    path = result.save(tmp_path)
    assert (Aggregate.load(path).count == 6).all()
    with np.load(path) as stored:
        assert (stored["devices"].tolist(), stored["contributed"].shape) == (numbers, (5, 6))


def test_a_silent_device_is_named_and_left_out():
    result = round_with_devices(own_air(), range(4), present=[0, 1, 3])
    assert (result.complete_devices, result.missing_devices) == ([0, 1, 3], [2])
    assert (wrong_values(result), set(result.aggregate.count)) == (0, {3})


def test_too_little_power_for_four_is_enough_for_fewer():
    widths = []
    result = round_with_devices(
        own_air(mac__target_snr=-0.5, air__delay_spread_ns=0, receiver__repeat_memory="off"),
        range(4),
        on_burst=lambda trigger, *_: widths.append(4 - trigger.devices.count(None)),
    )
    assert (result.complete_devices, wrong_values(result)) == ([0, 1, 2, 3], 0)
    assert result.statistics.frames_failed
    assert widths[0] == 4 > widths[-1]


def test_devices_follow_the_triggers_code_and_a_listener_gets_the_same_mean():
    profile, chunks = own_air("2user", frame__code="conv", frame__value_bits=5), []
    unlike = with_overrides(profile, {"frame.slots": 1, "frame.code": "ldpc", "frame.symbols": 27})
    keep = Observers(on_burst=lambda _, __, blocks: chunks.extend(b.samples for b in blocks))
    with (
        ObservedServer(profile, keep) as server,
        simulated_devices(unlike, RoundRequest((0, 1), 9, None)),
    ):
        result = server.run_round([0, 1], LENGTH)
    assert (result.complete_devices, wrong_values(result)) == ([0, 1], 0)
    (overheard,) = Receiver(profile).receive(chunks)
    np.testing.assert_array_equal(overheard.mean, result.aggregate.mean)


def test_dropped_frames_are_asked_for_again():
    profile = own_air(receiver__queue_frames=1, frame__symbols=27)
    result = round_with_devices(profile, range(4), length=1500)
    assert result.statistics.frames_dropped
    assert (result.complete_devices, wrong_values(result)) == ([0, 1, 2, 3], 0)


def test_the_scale_adapts_from_round_to_round():
    profile = own_air("1user", mac__initial_scale=0.5)
    device, clipped = Device(profile, 0), []
    with Server(profile) as server:
        for _ in range(2):
            with sending([device], [np.linspace(-1, 1, 100)]):
                clipped.append(server.run_round([0], 100).aggregate.clipped_values)
    assert clipped == [50, 0]


@pytest.mark.parametrize(
    ("settings", "number", "options", "reason"),
    [
        ({}, 5, {}, "for other devices or rounds"),
        ({}, 0, {"round_id": 9}, "for other devices or rounds"),
        ({"mac.network": 1}, 0, {}, "no trigger was heard"),
        ({"mac.key_file": "key"}, 0, {}, "not signed"),
    ],
)
def test_a_device_stays_silent_without_a_valid_trigger_that_names_it(
    settings, number, options, reason, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "key").write_text("the device's own secret")
    profile = own_air(mac__device_timeout=0)
    device = Device(with_overrides(profile, settings), number)
    senders, send = set(), Radio.send
    monkeypatch.setattr(Radio, "send", lambda radio, *a: senders.add(radio) or send(radio, *a))
    with Server(profile) as server, sending([device], [[1.0]], timeout=0.3, **options) as (sent,):
        rounds = [server.run_round([0], 1)]
        while not sent.done():
            rounds.append(server.run_round([0], 1, round_id=0))
    assert all(result.missing_devices == [0] for result in rounds)
    assert len(senders) == 1  # the server
    with pytest.raises(TimeoutError, match=reason):
        sent.result()


def test_a_shared_key_works(tmp_path):
    (tmp_path / "key").write_text("a secret for the whole lab")
    result = round_with_devices(
        own_air(mac__key_file=tmp_path / "key", mac__trigger_max_age=60), [0]
    )
    assert result.complete_devices == [0]


def test_a_vector_of_the_wrong_length_is_never_sent():
    profile = own_air()
    with Server(profile) as server, sending([Device(profile, 0)], [np.ones(9)]) as (sent,):
        assert server.run_round([0], 10).missing_devices == [0]
    with pytest.raises(InputError, match="asks for 10 values, but the vector has 9"):
        sent.result()


def test_a_burst_that_is_due_too_soon_is_skipped():
    profile = own_air()
    slow = Device(with_overrides(profile, {"radio.send_lead": "15 ms"}), 0)
    with Server(profile) as server, sending([slow], [np.ones(9)]) as (sent,):
        assert server.run_round([0], 9).missing_devices == [0]
    assert sent.result().frames_sent == 0 < sent.result().frames_skipped


def test_a_first_frame_that_is_slow_to_build_does_not_cost_the_burst(monkeypatch):
    profile, build, delays = own_air(mac__frame_spacing="8 ms"), Burst.waveform, [5]
    responder, deliveries = Responder(profile, 0), []

    def slowly(burst, index, delay):
        for _ in range(delays.pop() if index == 1 and delays else 0):
            while not responder.radio.read():  # air time passes only by reading
                pass
        return build(burst, index, delay)

    monkeypatch.setattr(Burst, "waveform", slowly)
    source = array_source(np.ones(LENGTH), "", 0, None, None)
    device = threading.Thread(
        target=lambda: deliveries.append(responder.serve(source, lambda _: False))
    )
    device.start()
    with Server(profile) as server:
        assert server.run_round([0], LENGTH).complete_devices == [0]
    device.join()
    assert deliveries[0].frames_skipped == 1


def test_the_server_waits_for_a_busy_channel():
    profile, over = own_air(mac__busy_timeout="50 ms"), threading.Event()
    noise = complex_noise(np.random.default_rng(0), 20_000, 0.06)

    def jam():
        with closing(jammer), jammer.receiving():
            start = jammer.earliest_start()
            while not over.is_set():
                while start < jammer.earliest_start() + 50_000:
                    jammer.send(start, noise)
                    start += len(noise)
                jammer.read()
                if jammer.counts.samples > 100_000:
                    jamming.set()

    jammer = make_radio(
        with_overrides(profile, {"radio.burst_padding": 0}), transmits=True, device_id=1
    )
    jamming, thread = threading.Event(), threading.Thread(target=jam)
    with Server(profile) as server:
        assert server.run_round([0], 1).statistics.triggers
        thread.start()
        jamming.wait()
        result = server.run_round([0], 1)
        over.set()
        thread.join()
    assert (result.statistics.triggers, "stayed busy" in result.problem) == (0, True)


@pytest.mark.parametrize(
    ("devices", "length", "options", "message"),
    [
        ([], 5, {}, "from 1 to 1024 devices"),
        (range(10**9), 5, {}, "from 1 to 1024 devices"),
        (4, 5, {}, "list of device numbers"),
        ([1, 1], 5, {}, "named 2 times"),
        ([-1], 5, {}, "device number"),
        ([0], 10**9, {}, "rounds.max_values"),
        ([0], 5, {"scale": float("nan")}, "scale"),
        ([0], 5, {"round_id": -1}, "round number"),
    ],
)
def test_bad_requests(devices, length, options, message):
    with Server(own_air()) as server, pytest.raises(InputError, match=message):
        server.run_round(devices, length, **options)


def test_bad_vectors_and_timeouts():
    with Device(own_air(), 0) as device:
        with pytest.raises(InputError, match="not finite"):
            device.send([np.nan])
        with pytest.raises(InputError, match="timeout"):
            device.send([1.0], timeout="soon")


def test_closed_ends_stay_closed():
    with Server(own_air()) as server, Device(own_air(), 0) as device:
        pass
    for use in (lambda: server.run_round([0], 1), lambda: device.send([1.0])):
        with pytest.raises(InputError, match="closed"):
            use()


def test_a_device_that_restarts_in_mid_round_does_not_mix_two_vectors():
    profile = own_air()
    crashing, restarted, has_crashed = Responder(profile, 0), Device(profile, 0), threading.Event()

    def after_the_roll_call(*_):
        if not has_crashed.is_set():
            has_crashed.set()
            first.join()
            stack.enter_context(sending([restarted], [-np.ones(LENGTH)]))

    source = array_source(np.ones(LENGTH), "", 0, None, None)
    first = threading.Thread(target=crashing.serve, args=(source, lambda _: has_crashed.is_set()))
    first.start()
    observers = Observers(on_burst=after_the_roll_call)
    with ObservedServer(profile, observers) as server, ExitStack() as stack:
        interrupted, following = (server.run_round([0], LENGTH, scale=1) for _ in range(2))
    assert (interrupted.partial_devices, np.nanmin(interrupted.aggregate.mean)) == ([0], 1)
    assert (following.aggregate.mean == -1).all()


def test_a_radio_that_fails_between_groups_is_reopened():
    profile, failures = own_air("1user"), [RadioError("a glitch")]
    server = ObservedServer(profile, Observers())
    with server, simulated_devices(profile, RoundRequest((0, 1), 9, None)):
        downlink = server.downlink
        send = downlink.send

        def failing_once(trigger, target_snr_db):
            if failures and not trigger.frames:
                server.radio.stop()
                raise failures.pop()
            return send(trigger, target_snr_db)

        downlink.send = failing_once
        assert (server.run_round([0, 1], 9).complete_devices, failures) == ([0, 1], [])
