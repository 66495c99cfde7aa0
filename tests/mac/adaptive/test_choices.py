"""What the policy chooses, over a fake port."""

from fractions import Fraction

import pytest

from aircomp import InputError, Server, load_profile
from aircomp.mac.adaptive.modes import Mode, needed_db
from aircomp.profile.schema import LAYERS
from tests.mac.adaptive.fake_air import FakeAir, policy_for


def bits_a_subcarrier(group):
    return len(group.devices) * LAYERS[group.modulation] * Fraction(group.rate)


def test_devices_are_grouped_by_path_loss_and_the_strong_go_first():
    air = FakeAir([7, 20] * 4).run(policy_for(frame__slots=4))
    strong, weak = air.groups
    assert (strong.devices, weak.devices) == ((1, 3, 5, 7), (0, 2, 4, 6))
    assert bits_a_subcarrier(strong) > bits_a_subcarrier(weak)
    assert not air.incomplete


@pytest.mark.parametrize(("devices", "length"), [(1, 1), (4, 33)])
def test_a_very_short_vector_gets_one_short_frame_at_little_power(devices, length):
    (group,) = FakeAir([45] * devices, length).run().groups
    assert (group.symbols, group.frames_sent) == (81, 1)
    assert group.target_snr_db < 7


def test_one_device_climbs_past_the_roll_calls_power_but_no_higher_than_helps():
    policy = policy_for()
    *_, last = [FakeAir([45], 20_000).run(policy).groups[-1] for _ in range(5)]
    assert (last.modulation, last.rate, last.frames_failed) == ("64qam", "5/6", 0)
    assert last.target_snr_db == needed_db(Mode(1, "64qam", "5/6"), 1) + 3


def test_the_profile_limits_power_devices_and_frames():
    policy = policy_for(mac__target_snr=9, frame__slots=2, frame__symbols=189)
    groups = FakeAir([30] * 4, 20_000).run(policy).groups
    assert [(len(g.devices), g.target_snr_db, g.symbols) for g in groups] == [(2, 9, 162)] * 2


def test_it_steps_down_remembers_and_steps_up_again():
    policy = policy_for()
    before = FakeAir([15] * 3).run(policy).groups[0]
    troubled = [FakeAir([15] * 3, loss_db=lambda *_: 6).run(policy) for _ in range(3)]
    assert troubled[0].groups[0].frames_failed
    assert [group.frames_failed for group in troubled[-1].groups] == [0]
    assert bits_a_subcarrier(troubled[-1].groups[0]) < bits_a_subcarrier(before)
    *_, after = [FakeAir([15] * 3).run(policy).groups[0] for _ in range(10)]
    assert (after.modulation, after.rate) == (before.modulation, before.rate)


def test_a_failing_group_with_power_to_spare_gets_it_in_mid_vector():
    """A slow decoder keeps it at one mode, so only the power can change."""
    policy = policy_for(lambda shape: 1e7 * (shape.layers > 1), frame__symbols=81)
    first, *_, last = FakeAir([45], 100_000, loss_db=lambda *_: 4).run(policy).groups
    assert (first.modulation, first.rate) == (last.modulation, last.rate)
    assert last.target_snr_db > first.target_snr_db + 1
    assert last.frames_failed == 0 < first.frames_failed


def test_a_device_that_has_moved_is_planned_for_by_its_roll_call():
    policy = policy_for()
    for snr_db in (19, 6, 19):
        (group,) = FakeAir([snr_db], 3000).run(policy).groups
        assert needed_db(Mode(1, group.modulation, group.rate), 1) == pytest.approx(snr_db, abs=5)
        assert not group.frames_failed


def test_a_slow_decoder_gets_smaller_groups_only_when_wall_time_counts():
    def slowly(shape):
        return 20 * shape.symbols * 2 ** (shape.slots * shape.layers)

    by_air, by_wall = (FakeAir([17] * 8).run(policy_for(cost)).groups for cost in (None, slowly))
    assert max(len(g.devices) * LAYERS[g.modulation] for g in by_air) == 8
    assert max(len(g.devices) * LAYERS[g.modulation] for g in by_wall) <= 3


def test_two_antennas_carry_more():
    one, two = (
        FakeAir([6] * 8, antennas=n).run(policy_for(radio__antennas=n)).groups for n in (1, 2)
    )
    assert min(map(bits_a_subcarrier, two)) > 1.5 * max(map(bits_a_subcarrier, one))


@pytest.mark.parametrize("change", [{"frame.version": 1}, {"frame.symbols": 54}], ids=str)
def test_frames_that_cannot_adapt_are_refused(change):
    with pytest.raises(InputError, match="start from the profile 'adaptive'"):
        Server(load_profile("adaptive", change))
