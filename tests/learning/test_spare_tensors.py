"""Tensors that no device changed, and tied ones."""

import msgspec
import numpy as np
import pytest

from aircomp import InputError
from aircomp.learning import Aggregator, RoundPlan, Update
from tests.learning.support import mean_of, triggered_aggregate

FRAME = 1516


def models_with_spare_tensors():
    """Only the first device changes "rare", and only on it is "alike" equal to "embedding"."""
    rng = np.random.default_rng(0)
    names = ("frozen", "embedding", "rare", "alike")
    start = {name: rng.standard_normal((2, FRAME // 2)) for name in names}
    start["alike"] = start["output"] = start["embedding"]
    models = []
    for device in range(2):
        changed = ["embedding", "alike" if device else "rare"]
        model = start | {name: start[name] + rng.uniform(-1, 1, FRAME // 2) for name in changed}
        ties = ["output"] if device else ["output", "alike"]
        models.append(model | {name: model["embedding"].copy() for name in ties})
    return start, [models[0], dict(reversed(models[1].items()))]


@pytest.mark.parametrize("coding", [{}, {"rotate": True, "error_feedback": True}])
def test_they_take_no_air(coding):
    start, models = models_with_spare_tensors()
    link = Aggregator("trace", sum_ber=0, **coding)
    for _ in range(2):  # residuals must not untie them
        result = link.aggregate(models, [1, 2], start=start)
        assert (result.frames_sent, result.values_lost) == (3, 0)
        for name, tensor in result.model.items():
            np.testing.assert_allclose(tensor, mean_of(models, name, [1, 2]), atol=0.05)
        assert np.array_equal(result.model["frozen"], start["frozen"])
        assert np.array_equal(result.model["output"], result.model["embedding"])
        assert not np.shares_memory(result.model["frozen"], start["frozen"])


@pytest.mark.parametrize("rotate", [False, True])
def test_a_round_in_which_nothing_changed_still_works(rotate):
    start, _ = models_with_spare_tensors()
    result = Aggregator(rotate=rotate).aggregate([start, start], start=start)
    assert (result.air_seconds, result.values_lost) == (0, 0)
    update = Update(start, start=start, rotate=rotate)
    plan = RoundPlan({0: update.report}, start, rotate=rotate)
    vector = update.vector(plan.scales)
    assert plan.length == len(vector) == 1
    model = plan.apply(triggered_aggregate({0: vector}, [0], [[1]], 1))
    assert all(np.array_equal(model[name], start[name]) for name in start)


def edited(report, **fields):
    return msgspec.msgpack.encode(msgspec.msgpack.decode(report) | fields)


def test_all_are_sent_while_a_device_of_the_first_release_takes_part():
    start, models = models_with_spare_tensors()
    updates = [Update(model, start=start) for model in models]
    new = RoundPlan({0: updates[0].report, 1: updates[1].report}, start)
    mixed = RoundPlan({0: updates[0].report, 1: edited(updates[1].report, spare={})}, start)
    for plan, frames, version in ((new, 3, 2), (mixed, 5, 1)):
        assert plan.length == len(updates[0].vector(plan.scales)) == frames * FRAME
        assert msgspec.msgpack.decode(plan.scales)["version"] == version


def test_scales_that_leave_out_a_change_and_impossible_ties_are_refused():
    start, models = models_with_spare_tensors()
    first, second = (Update(model, start=start) for model in models)
    scales = RoundPlan({1: second.report}, start).scales
    with pytest.raises(InputError, match="scales are for another model"):
        first.vector(scales)
    assert len(Update(models[0], 0, start=start).vector(scales)) == 2 * FRAME  # it is not asked
    with pytest.raises(InputError, match="report of device 0 is damaged"):
        RoundPlan({0: edited(first.report, spare={"rare": "absent"})}, start)
