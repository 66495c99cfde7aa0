"""What the server asks for next, without a radio."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from aircomp.mac.schedule import BurstOutcome, GroupSchedule
from aircomp.mac.trigger import MAX_RUNS

MAX_ATTEMPTS, PATIENCE = 6, 5


def play(frames, fate, alive=lambda slot, burst: True, most=50):
    """Run a group of four to its end. `fate(index, slots, burst)` says how each frame fares."""
    received, requests = np.zeros((frames, 4), bool), []
    schedule = GroupSchedule(received, MAX_ATTEMPTS, PATIENCE, now=0)
    while request := schedule.next_request(most):
        burst, outcome = len(requests), BurstOutcome()
        requests.append((request.slots, [i for run in request.frames for i in run]))
        assert len(request.frames) <= MAX_RUNS
        assert len(requests[-1][1]) <= most
        assert len(requests) < 5000
        answering = [slot for slot in request.slots if alive(slot, burst)]
        for index in requests[-1][1] if answering else ():
            assert not received[index, answering].any()
            if (result := fate(index, answering, burst)) == "dropped":
                outcome.dropped.add(index)
                continue
            outcome.heard.update(answering)
            if result == "failed":
                outcome.failed.add(index)
            else:
                received[index, answering] = True
        schedule.record(request, outcome, now=burst + 1)
    return received, requests


def test_only_failed_frames_are_asked_for_again():
    received, requests = play(
        40, lambda i, _, burst: "failed" if burst == 1 and i in (5, 6, 30) else "ok"
    )
    assert received.all()
    assert [indices for _, indices in requests] == [[0], list(range(1, 40)), [5, 6, 30]]


def test_fewer_devices_send_at_once_when_frames_keep_failing():
    received, requests = play(40, lambda i, slots, _: "failed" if len(slots) > 2 else "ok")
    assert received.all()
    assert {slots for slots, _ in requests[-2:]} == {(0, 1), (2, 3)}
    assert sum(len(indices) for slots, indices in requests if len(slots) == 4) <= 41


def test_a_device_that_ruins_every_frame_costs_only_itself():
    received, requests = play(20, lambda i, slots, _: "failed" if 1 in slots else "ok")
    assert received.all(axis=0).tolist() == [True, False, True, True]
    assert sum(1 in slots and 7 in indices for slots, indices in requests) == 6


def test_a_silent_device_costs_a_few_single_frames():
    received, requests = play(100, lambda *_: "ok", alive=lambda slot, _: slot != 2)
    assert received.all(axis=0).tolist() == [True, True, False, True]
    assert [len(indices) for slots, indices in requests if 2 in slots] == [1] * 5


def test_a_late_device_joins_the_others():
    received, requests = play(40, lambda *_: "ok", alive=lambda slot, burst: slot != 2 or burst > 2)
    assert received.all()
    assert requests[-1] == ((0, 1, 2, 3), list(range(1, 40)))


def test_dropped_frames_use_up_no_attempts():
    received, _ = play(30, lambda i, _, burst: "ok" if i <= burst else "dropped")
    assert received.all()


@given(st.integers(0, 2**32), st.floats(0, 1), st.floats(0, 1))
def test_a_frame_is_given_up_only_after_its_attempts_or_its_devices_silence(seed, failing, absent):
    rng = np.random.default_rng(seed)
    attempts, silences = np.zeros((120, 4), int), [[] for _ in range(4)]

    def fate(index, slots, _):
        attempts[index, slots] += 1
        return "failed" if rng.random() < failing else "ok"

    def alive(slot, burst):
        answers = rng.random() >= absent
        silences[slot] = [] if answers else [*silences[slot], burst]
        return answers

    received, _ = play(120, fate, alive, most=110)
    assert attempts.max() <= MAX_ATTEMPTS
    for slot, bursts in enumerate(silences):
        fell_silent = bursts and len(range(bursts[0], bursts[-1] + 1)) >= PATIENCE
        assert fell_silent or (attempts[~received[:, slot], slot] == MAX_ATTEMPTS).all()
