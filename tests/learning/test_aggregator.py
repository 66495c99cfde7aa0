import subprocess
import sys
from dataclasses import replace

import msgspec
import numpy as np
import pytest

import aircomp
from aircomp import InputError
from aircomp.learning import Aggregator, RoundPlan, Update
from tests.helpers import profile_for
from tests.learning.support import extra, mean_of, random_models, triggered_aggregate

SHORT_FRAMES = profile_for(4, symbols=54, threads=1)


def quantizing():
    return Aggregator("trace", sum_ber=0)


def test_the_ideal_link_gives_the_weighted_mean_over_several_groups():
    models, samples = random_models(7, 3000), [1, 500, 3, 40, 7, 7, 1000]
    start = random_models(1, 3000, seed=1)[0]
    result = Aggregator("ideal", users=3).aggregate(models, samples, start=start)
    np.testing.assert_allclose(result.model["w"], mean_of(models, weights=samples), atol=1e-6)
    assert (result.frames_sent, result.values_lost, result.missing) == (3 * 2, 0, ())


def test_tensors_and_blocks_of_any_size_keep_eight_bits_over_the_waveform_link():
    sizes = np.repeat(np.float32([1e3, 1e-6]), 1024)
    models = [
        {"both": m["w"] * sizes, "tiny": m["w"][:5] * 1e-12, "still": np.zeros((2, 0, 3))}
        for m in random_models(4, 2048)
    ]
    result = Aggregator("digital", snr_db=20, threads=1).aggregate(models).model
    assert (np.abs(result["both"] - mean_of(models, "both")) < sizes / 127).all()
    assert np.abs(result["tiny"] - mean_of(models, "tiny")).max() < 1e-12 / 127
    assert result["still"].shape == (2, 0, 3)


def test_only_the_change_is_quantized_and_rounding_is_unbiased():
    start = {"w": np.full(1000, 100.0)}
    trained = {"w": start["w"] + 1e-3 * np.r_[1, -1, np.full(998, 0.3 / 127)]}
    change = quantizing().aggregate([trained], start=start).model["w"] - start["w"]
    assert change[2:].mean() == pytest.approx(1e-3 * 0.3 / 127, rel=0.15)


def test_errors_cannot_make_a_variance_negative():
    models = [{"running_var": np.abs(model["w"]) ** 8} for model in random_models(4, 5000)]
    start = {"running_var": np.ones(5000, np.float32)}
    result = Aggregator("trace", sum_ber=0.1).aggregate(models, start=start)
    assert result.model["running_var"].min() >= 0


def test_integer_buffers_are_exact_and_take_no_air_time():
    start = {"steps": np.int64(2**60), "ids": np.arange(4, dtype=np.uint8), "on": np.array([False])}
    models = [start | {"steps": start["steps"] + n, "on": np.array([n > 10])} for n in (10, 22)]
    result = Aggregator("analog-random").aggregate(models, [1, 3], start=start)
    assert result.model["steps"] == 2**60 + 19
    assert (result.model["ids"].tolist(), result.model["on"].tolist()) == ([0, 1, 2, 3], [True])
    assert [a.dtype for a in result.model.values()] == [np.int64, np.uint8, np.bool_]
    assert result.air_seconds == 0


def test_a_state_dict_comes_back_as_one():
    torch = extra("torch")
    torch.manual_seed(0)
    networks = [torch.nn.Sequential(torch.nn.Linear(3, 4), torch.nn.BatchNorm1d(4)) for _ in "abc"]
    for network in networks[1:]:
        network(torch.randn(8, 3))
    start, *states = (n.state_dict() | {"half": torch.randn(2).bfloat16()} for n in networks)
    model = quantizing().aggregate(states, start=start).model
    for name, tensor in model.items():
        assert (tensor.dtype, tensor.shape) == (start[name].dtype, start[name].shape)
        expected = (states[0][name].double() + states[1][name].double()) / 2
        torch.testing.assert_close(tensor.double(), expected, atol=0.03, rtol=0)
    assert model["1.num_batches_tracked"] == 1


def test_missing_devices_are_left_out_and_named():
    first, second, idle = random_models(3, 10)
    models = {"a": first, "gone": None, "b": second, "idle": idle}
    result = Aggregator("ideal").aggregate(models, {"idle": 0, "b": 3, "a": 1})
    np.testing.assert_allclose(result.model["w"], (first["w"] + 3 * second["w"]) / 4, atol=1e-6)
    assert result.missing == ("gone", "idle")
    nobody = Aggregator("ideal").aggregate([None, None], start=first)
    assert np.array_equal(nobody.model["w"], first["w"])
    assert (nobody.values_lost, nobody.air_seconds) == (10, 0)


def test_a_lost_frame_leaves_the_other_group_or_the_starting_value():
    models = [{"w": np.full(139 * 30, value)} for value in (1.0, 3.0)]
    models[0]["w"][0], models[1]["w"][-1] = 0, 4  # so that the extremes do not hide an error
    link = Aggregator("tdma", profile=SHORT_FRAMES, snr_db=0, retransmissions=0)
    result = link.aggregate(models, [3, 1], start={"w": np.full(139 * 30, -1.0)})
    values = result.model["w"][1:-1]
    nearest = np.abs(values[:, None] - [-1, 1, 1.5, 3])
    assert nearest.min(axis=1).max() < 0.1
    assert set(nearest.argmin(axis=1)) == {0, 1, 2, 3}
    assert result.values_lost == (result.model["w"] == -1).sum()


def test_the_seed_and_round_fix_the_result():
    models = random_models(4, 100)
    one, other = (Aggregator("trace", sum_ber=0.01, seed=3) for _ in "ab")
    rounds = [one.aggregate(models).model["w"] for _ in range(2)]
    assert not np.array_equal(*rounds)
    assert np.array_equal(other.aggregate(models, round_id=1).model["w"], rounds[1])


GOOD = {"w": np.ones((2, 3)), "n": np.int64(1)}


@pytest.mark.parametrize("start", [None, GOOD])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (GOOD | {"w": np.ones((3, 2))}, r"device b, tensor 'w' has shape \(3, 2\), but .*\(2, 3\)"),
        (
            GOOD | {"w": [[1, 1, 1], [1, np.nan, 1]]},
            r"device b, tensor 'w' holds nan at .*\[1, 1\]",
        ),
        (GOOD | {"w": np.full((2, 3), 1e300)}, "device b, tensor 'w', as a float32 .* inf"),
        (GOOD | {"w": np.ones((2, 3), complex)}, "device b, tensor 'w' holds complex128"),
        (GOOD | {"w": [[1.0], []]}, "device b, tensor 'w' is not a dense array"),
        (GOOD | {"n": 1.0}, "device b, tensor 'n' holds floating-point numbers"),
        (GOOD | {"more": 1.0}, "device b has a tensor 'more'"),
        ({"n": 1}, "device b lacks the tensor 'w'"),
        (np.ones(3), "device b: expected a Mapping"),
    ],
)
def test_a_bad_model_is_named(bad, message, start):
    with pytest.raises(InputError, match=message):
        Aggregator("ideal").aggregate({"a": GOOD, "b": bad}, start=start)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([1], "2 models but 1 sample counts"),
        ([1, -1], "device 1 has -1 samples"),
        ([1, float("nan")], "device 1 has nan samples"),
        ({0: 1}, "device 1 has no sample count"),
    ],
)
def test_bad_sample_counts_are_named(samples, message):
    with pytest.raises(InputError, match=message):
        Aggregator("ideal").aggregate([GOOD, GOOD], samples)


def test_both_sides_of_a_round_need_only_bytes_and_an_aggregate():
    start, *models = random_models(4, 200)
    updates = [Update(model, n, start=start) for n, model in enumerate(models, 1)]
    plan = RoundPlan({7 + d: update.report for d, update in enumerate(updates)}, start)
    vectors = [update.vector(plan.scales) for update in updates]
    air = aircomp.Simulation(vectors, SHORT_FRAMES, aircomp.make_channel(snr_db=25), scale=1)
    (aggregate,) = aircomp.Receiver(SHORT_FRAMES).receive(air)
    assert (plan.devices, plan.length, aggregate.clipped_values) == ((7, 8, 9), 200, 0)
    expected = mean_of(models, weights=[1, 2, 3])
    np.testing.assert_allclose(plan.apply(aggregate)["w"], expected, atol=0.025)
    with pytest.raises(InputError, match="an Aggregate of 200 values"):
        plan.apply(aggregate.mean)


def planned(samples):
    start, *models = random_models(len(samples) + 1, 200)
    updates = [Update(model, n, start=start) for model, n in zip(models, samples, strict=True)]
    plan = RoundPlan({7 + d: update.report for d, update in enumerate(updates)}, start)
    return start, models, plan, {7 + d: u.vector(plan.scales) for d, u in enumerate(updates)}


def test_each_value_is_weighted_over_just_the_devices_heard_for_it(tmp_path):
    start, models, plan, vectors = planned([1, 10, 100])
    heard = [[1, 1, 1], [0, 1, 1], [1, 0, 0], [0, 0, 0]]
    saved = triggered_aggregate(vectors, (9, 7, 8), heard, 60).save(tmp_path)
    expected = [
        mean_of(models, weights=[1, 10, 100])[:60],
        mean_of(models, weights=[1, 10, 0])[60:120],
        models[2]["w"][120:180],
        start["w"][180:],
    ]
    model = plan.apply(aircomp.Aggregate.load(saved))
    np.testing.assert_allclose(model["w"], np.concatenate(expected), atol=1e-5)


def test_an_aggregate_whose_weights_are_unknown_is_refused():
    _, _, plan, vectors = planned([1, 10, 100])
    aggregate = triggered_aggregate(vectors, (7, 8), [[1, 1]], 200)
    with pytest.raises(InputError, match="asked device 0, which is not in this plan"):
        plan.apply(replace(aggregate, devices=(0, 1)))
    with pytest.raises(InputError, match="does not say which"):
        plan.apply(replace(aggregate, devices=None))


def test_equal_weights_need_no_names():
    _, models, plan, vectors = planned([5, 5, 5])
    overheard = replace(triggered_aggregate(vectors, (7, 8), [[1, 1]], 200), devices=None)
    np.testing.assert_allclose(plan.apply(overheard)["w"], mean_of(models[:2]), atol=1e-5)


def test_foreign_reports_and_scales_are_refused():
    update = Update(GOOD)
    with pytest.raises(InputError, match="report of device 3 is damaged"):
        RoundPlan({3: update.report[:-2]}, GOOD)
    with pytest.raises(InputError, match="report of device 3 has format version 4"):
        RoundPlan({3: msgspec.msgpack.encode({"version": 4})}, GOOD)
    with pytest.raises(InputError, match="scales are for another model"):
        update.vector(RoundPlan({}, {"other": np.ones(2)}).scales)


WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["torch", "flwr", "matplotlib", "sklearn"]))
from aircomp.learning import *
print(Aggregator("ideal").aggregate([{"w": [1.0]}, {"w": [3.0]}]).model["w"].round(5))
try:
    import aircomp.learning.flower
except ImportError as error:
    print(error)
from aircomp.cli import main
main(["learn", "digits"])
"""


def test_without_the_extras_aggregation_works_and_the_rest_says_what_to_install():
    result = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS], capture_output=True, text=True)
    assert result.stdout.startswith("[2.]")
    assert 'pip install ".[flower]"' in result.stdout
    assert 'pip install ".[learning]"' in result.stderr
    assert result.returncode == 2
