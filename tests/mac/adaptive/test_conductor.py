"""Whom an adaptive round serves when things go wrong. `FakeAir.run` checks every sum."""

from tests.mac.adaptive.fake_air import WAITS, FakeAir, policy_for

LONG = 100_000  # several bursts


def short_frames(**settings):
    return policy_for(frame__symbols=162, **settings)


def test_a_straggler_holds_up_nobody_and_still_gets_in():
    air = FakeAir([12] * 4, is_on=lambda device, now: device != 2 or now > 5).run()
    assert air.log[:3] == [("call", (0, 1, 2, 3)), ("burst", (0, 1, 3)), ("dismissal", (0, 1, 3))]
    assert (air.groups[-1].devices, air.incomplete) == ((2,), [])


def test_many_absent_devices_cost_the_ready_one_call_a_group():
    air = FakeAir([12] * 40, 500, is_on=lambda device, _: device < 3).run(
        policy_for(frame__slots=1)
    )
    kinds = [kind for kind, _ in air.log]
    assert kinds[:13] == ["call"] * 5 + ["burst", "dismissal", "call"] * 2 + ["burst", "dismissal"]
    assert air.log[7][1] != air.log[10][1]
    assert air.incomplete == list(range(3, 40))


def test_with_nobody_there_the_calls_end():
    air = FakeAir([12], is_on=lambda *_: False).run()
    assert (air.groups, len(air.named_for("call"))) == ([], 1 + WAITS)


def test_a_device_that_dies_in_mid_group_keeps_its_part_and_costs_the_others_nothing():
    air = FakeAir([14] * 3, is_on=lambda device, now: device != 1 or now < 3).run(short_frames())
    assert air.incomplete == [1]
    assert 0 < air.ledger.values_lacking(1) < air.length
    assert not any(group.frames_failed for group in air.groups)


def test_a_device_that_comes_back_sends_only_the_rest():
    air = FakeAir([14] * 3, is_on=lambda device, now: device != 1 or not 3 <= now < 12)
    air.run(short_frames())
    whole = FakeAir([14]).run(short_frames()).groups[0]
    assert (air.groups[-1].devices, air.incomplete) == ((1,), [])
    assert air.groups[-1].frames_sent < whole.frames_sent


def test_a_twin_is_dropped_with_its_first_vectors_part():
    air = FakeAir([14] * 3, mark=lambda device, now: device + 9 * (device == 1 and now > 2))
    air.run(short_frames())
    assert (air.incomplete, len(air.groups)) == ([1], 1)
    assert 0 < air.ledger.values_lacking(1) < air.length


def test_frames_that_fail_all_their_repeats_are_sent_again_more_slowly():
    air = FakeAir([25] * 2, 2000, loss_db=lambda *_: 20).run()
    assert air.groups[0].frames_failed == air.groups[0].frames_sent
    assert not air.incomplete


def test_a_single_attempt_is_not_followed_by_another():
    air = FakeAir([25] * 2, 2000, attempts=1, loss_db=lambda *_: 20).run()
    assert (air.incomplete, len(air.groups)) == ([0, 1], 1)


def test_a_hopeless_device_is_given_up_at_the_slowest_rate_and_the_others_get_in():
    air = FakeAir([25] * 4, 5000, loss_db=lambda device, _: 99 * (device == 1)).run()
    kinds = [(group.devices, group.modulation, group.rate) for group in air.groups]
    assert air.incomplete == [1]
    assert kinds.index(((1,), "bpsk", "1/2")) == len(kinds) - 1


def test_a_link_that_keeps_changing_loses_nothing_to_the_limit_on_groups():
    air = FakeAir([12], 7 * LONG, loss_db=lambda _, now: 8 * (now // 12 % 2))
    air.run(policy_for(frame__symbols=81))
    assert (len(air.groups), air.incomplete) == (8, [])


def test_a_group_that_was_narrowed_does_not_stay_so_for_the_whole_vector():
    air = FakeAir([30] * 4, LONG, loss_db=lambda *_: 12).run(short_frames())
    widths = [len(devices) for kind, devices in air.log if kind == "burst"]
    assert min(widths) < 4 == widths[-1]


def test_cancelling_keeps_what_arrived_and_dismisses_everyone():
    air = FakeAir([7, 20] * 4, LONG, cancelled_at=2).run()
    assert [kind for kind, _ in air.log if kind != "dismissal"] == ["call", "burst"]
    assert 0 < air.ledger.values_lacking(1) < LONG == air.ledger.values_lacking(0)


def test_cancelling_ends_a_long_roll_call():
    assert len(FakeAir([12] * 40, 1, cancelled_at=2).run().named_for("call")) == 16
