import dataclasses
import itertools

import numpy as np
import pytest

from aircomp import InputError
from aircomp.learning import Aggregator, RoundPlan, Update
from aircomp.learning.experiment.settings import load_experiment
from aircomp.learning.privacy.groups import MAX_GROUP, Privacy, split_into_groups
from tests.helpers import profile_for
from tests.learning.privacy.rounds import FRAME, planned, round_of, trained
from tests.learning.support import mean_of

STEP = 1 / 127


def assert_mean(model, models, weights=None, step=STEP):
    np.testing.assert_allclose(model["w"], mean_of(models, "w", weights), atol=step)
    np.testing.assert_allclose(model["b"], mean_of(models, "b", weights), atol=1e-7)
    assert abs(model["n"] - mean_of(models, "n", weights)) <= 0.5


def test_groups_are_even_and_never_too_small():
    for total, fewest, size in itertools.product(range(70), (2, 3, 16), (1, 4, MAX_GROUP)):
        groups = split_into_groups(range(total), Privacy(fewest, size))
        assert sum(groups, ()) == tuple(range(total if total >= fewest else 0))
        assert all(fewest <= len(group) <= max(size, 2 * fewest - 1) for group in groups)
    sizes = [[*map(len, split_into_groups(range(n), Privacy()))] for n in (4, 5, 6, 10)]
    assert sizes == [[4], [5], [3, 3], [3, 3, 4]]


@pytest.mark.parametrize(
    ("devices", "bits", "on_the_air"),
    [(3, 1, 3), (4, 8, 10), (5, 8, 11), (4, 14, 16), (32, 16, 11)],
)
def test_the_largest_and_smallest_sums_do_not_wrap(devices, bits, on_the_air):
    signs = np.resize([1.0, -1.0], 32)
    model = {"w": signs, "b": signs[:2] * (2.0**26 - 4), "n": (signs[:2] * (2**38 - 1)).astype(int)}
    start = {name: np.zeros_like(tensor) for name, tensor in model.items()}
    updates, plan = planned(start, [model] * devices, group_size=32, value_bits=bits)
    assert plan.value_bits == on_the_air
    for name, tensor in plan.apply(round_of(plan, updates, plan.devices)).items():
        np.testing.assert_array_equal(tensor, model[name])


@pytest.mark.parametrize("change", [np.array([2.0**26]), np.array([-(2**38)])])
def test_an_exact_value_that_could_wrap_is_refused(change):
    with pytest.raises(InputError, match="device 2, tensor 'b' changed by"):
        Update({"b": change}, device=2, private=True)


@pytest.mark.parametrize("rotate", [False, True])
def test_a_dead_device_costs_its_groups_values_and_no_more(rotate):
    (start, models), samples = trained(8, 2048), [5, 6, 7, 8, 4, 5, 6, 7]
    updates, plan = planned(start, models, samples, rotate=rotate)
    first, second = plan.groups
    dying = round_of(plan, updates, second, lost=[(slice(11, None), 6)])
    model, step = plan.apply(dying, round_of(plan, updates, first)), (5 if rotate else 2) * STEP
    everyone = mean_of(models, "w", samples)
    np.testing.assert_allclose(model["w"][:1024], everyone[:1024], atol=step)
    if not rotate:  # which mixes the values of the block in which it died
        rest = [m | {"w": m["w"][1100:]} for m in (model, *models[:4])]
        assert_mean(rest[0], rest[1:], samples[:4], step)
    alone = plan.apply(dying)
    np.testing.assert_array_equal(alone["w"][1100:], start["w"][1100:])
    assert (alone["b"].tolist(), alone["n"]) == ([1, 1, 1], 9)


def test_whatever_is_lost_each_value_is_its_groups_mean_or_stays():
    (start, models), rng = trained(4, 700), np.random.default_rng(0)
    updates, plan = planned(start, models)
    for _ in range(40):
        lost = [(rng.integers(8), rng.integers(4)) for _ in range(rng.integers(1, 9))]
        model = plan.apply(round_of(plan, updates, plan.devices, lost))
        for name in start:
            is_right = np.abs(model[name] - mean_of(models, name)) <= STEP
            assert (is_right | (model[name] == start[name])).all()
        assert (model["w"] == start["w"]).sum() >= 20


def test_unverified_values_are_not_used():
    start, models = trained(3)
    updates, plan = planned(start, models)
    aggregate = round_of(plan, updates, plan.devices)
    aggregate.verified[FRAME : 2 * FRAME] = False
    assert (plan.apply(aggregate)["w"] == start["w"]).sum() == FRAME


@pytest.mark.parametrize("lost", [[], [(0, 1)], [(0, 1), (5, 2)]])
def test_a_vector_of_another_round_spoils_nothing(lost, caplog):
    start, models = trained(3, 700)
    (updates, plan), (stale, earlier) = planned(start, models), planned(start, models)
    model = plan.apply(round_of(plan, updates, plan.devices, lost, stale[0].vector(earlier.scales)))
    np.testing.assert_array_equal(model["w"], start["w"])
    assert ("masks do not cancel" in caplog.text) == (len(lost) < 2)  # or no check arrived


def test_each_group_needs_a_round_of_its_own():
    start, models = trained(6)
    updates, plan = planned(start, models)
    first = round_of(plan, updates, plan.groups[0])
    overheard = dataclasses.replace(first, devices=None)
    parts = [[round_of(plan, updates, group)] for group in (plan.devices, (0, 1), (0, 1, 3))]
    for aggregates in (*parts, [first, first], [overheard]):
        with pytest.raises(InputError, match=r"one round for each of plan\.groups"):
            plan.apply(*aggregates)
    with pytest.raises(InputError, match="value_bits=10 and scale=1"):
        plan.apply(dataclasses.replace(first, scale=0.5))

    updates, plan = planned(start, models[:3])
    overheard = dataclasses.replace(round_of(plan, updates, plan.devices), devices=None)
    assert_mean(plan.apply(overheard), models[:3])


def test_a_plain_plan_takes_one_aggregate():
    start, (model,) = trained(1)
    update = Update(model, start=start)
    plan = RoundPlan({0: update.report}, start)
    with pytest.raises(InputError, match="only a private plan"):
        plan.apply(*[round_of(plan, [update], *plan.groups)] * 2)


def test_too_few_devices_send_nothing(caplog):
    start, models = trained(4)
    link = Aggregator("ideal", private=True)
    result = link.aggregate([models[0], None, *models[2:]], [1, 1, 0, 1], start=start)
    assert (result.missing, result.air_seconds, result.values_lost) == ((0, 1, 2, 3), 0, 304)
    np.testing.assert_array_equal(result.model["w"], start["w"])
    assert "needs 3 devices, and 2 have an update" in caplog.text
    with pytest.raises(InputError, match="needs 3 devices"):
        link.aggregate(models[:2])
    pair = Aggregator("ideal", private=True, min_group=2).aggregate(models[:2], start=start)
    assert_mean(pair.model, models[:2])


def test_the_strictest_device_sets_the_minimum():
    start, models = trained(10)
    reports = {
        device: Update(model, start=start, private=True, min_group=5 if device == 7 else 2).report
        for device, model in enumerate(models)
    }
    assert [len(group) for group in RoundPlan(reports, start, private=True).groups] == [5, 5]


def test_an_aggregator_never_gives_two_sums_that_differ_by_a_device():
    (start, models), (_, others) = trained(5), trained(3, seed=1)
    link = Aggregator("ideal", private=True)
    for _ in range(2):
        assert_mean(link.aggregate(models, start=start).model, models)
    for again, samples in ((models[1:], None), (models, [1, 1, 1, 1, 2])):
        assert link.aggregate(again, samples, start=start).missing == tuple(range(len(again)))
    assert link.aggregate([*others, models[0]], start=start).missing == (3,)


@pytest.mark.parametrize(
    "settings",
    [
        {"link": "digital", "users": 2, "snr_db": 16},
        {"link": "tdma", "snr_db": 16},
        {
            "link": "digital",
            "profile": "adaptive",
            "device_snr_db": [3, 9, 9, 20, 20],
            "threads": 1,
        },
        {"link": "trace", "sum_ber": 0, "rotate": True, "error_feedback": True, "value_bits": 12},
    ],
    ids=["wider than the slots", "in turns", "regrouped", "rotated"],
)
def test_a_group_may_cross_the_air_in_any_parts(settings):
    (start, models), samples = trained(5), [4, 5, 6, 7, 8]
    link = Aggregator(**{"profile": profile_for(4, 108, threads=1)} | settings, private=True)
    result = link.aggregate(models, samples, start=start)
    assert (result.values_lost, result.missing) == (0, ())
    assert_mean(result.model, models, samples, 2 * STEP)


def test_partial_frames_on_a_bad_link_never_give_a_wrong_value():
    start, models = trained(2, 4000)
    settings = {"profile": profile_for(2, 108, threads=1), "snr_db": 3.5, "retransmissions": 0}
    result = Aggregator(**settings, private=True, min_group=2).aggregate(models, start=start)
    stays = result.model["w"] == start["w"]
    assert 0 < result.values_lost < 4000
    np.testing.assert_allclose(result.model["w"][~stays], mean_of(models)[~stays], atol=STEP)


def test_unchanged_and_tied_tensors_take_no_air_and_come_back_exactly():
    start, models = trained(3)
    kept = {"frozen": np.linspace(-1, 1, 999), "ids": np.arange(999), "zero": np.array([-0.0])}
    more = [model | kept | {"tied": model["w"]} for model in models]
    updates, plan = planned(start | kept | {"tied": start["w"]}, more)
    assert plan.length == planned(start, models)[1].length + 7
    model = plan.apply(round_of(plan, updates, plan.devices))
    assert all(model[name].tobytes() == tensor.tobytes() for name, tensor in kept.items())
    np.testing.assert_array_equal(model["tied"], model["w"])


def test_no_variance_turns_negative():
    start = {"long": np.full(400, 1e-9), "short": np.full(9, 1e-11)}
    model = {"long": np.r_[5.0, np.zeros(399)], "short": np.zeros(9)}
    link = Aggregator("trace", sum_ber=0, private=True, rotate=True)
    assert all((new >= 0).all() for new in link.aggregate([model] * 3, start=start).model.values())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"link": "analog-aligned"}, "private has no effect on the link"),
        ({"link": "trace", "sum_ber": 1e-4}, "bit errors"),
        ({"best_effort": True}, "bit errors"),
        ({"min_group": 1}, "min_group"),
        ({"private": False, "min_group": 4}, "min_group has no effect without private"),
    ],
)
def test_settings_that_cannot_be_private_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Aggregator(**{"private": True} | settings)


@pytest.mark.parametrize(
    ("flags", "words"),
    [({"users": ["2"]}, "needs 3 devices"), ({"link": ["ideal", "analog-random"]}, "cannot be")],
)
def test_so_are_such_experiments(flags, words):
    with pytest.raises(InputError, match=words):
        load_experiment("digits", {"private": ["true"], **flags})
