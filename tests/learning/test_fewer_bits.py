from dataclasses import replace

import msgspec
import numpy as np
import pytest

import aircomp
from aircomp import InputError
from aircomp.learning import Aggregator, RoundPlan, Update
from aircomp.learning.links import make_link
from aircomp.learning.links.settings import link_settings
from aircomp.payload.levels import as_levels
from tests.helpers import profile_for, reference_data
from tests.learning import quantizing_error
from tests.learning.support import extra, mean_of, triggered_aggregate
from tests.mac.support import own_air, sending


def quantizing(**settings):
    return Aggregator("trace", sum_ber=0, **settings)


def trained(devices, length, seed=0):
    """Heavy-tailed changes, to weights whose extremes are too far apart to hide an error."""
    rng = np.random.default_rng(seed)
    start = {"w": np.resize([-1e3, 1e3], length) * rng.random(length)}
    return start, [{"w": start["w"] + rng.laplace(size=length)} for _ in range(devices)]


def relative_error(found, exact, start):
    return np.square(found - exact).sum() / np.square(exact - start).sum()


def planned(models, samples, start, seed=0, **coding):
    updates = [
        Update(model, n, start=start, device=d, **coding)
        for d, (model, n) in enumerate(zip(models, samples, strict=True))
    ]
    plan = RoundPlan({d: u.report for d, u in enumerate(updates)}, start, seed=seed, **coding)
    return plan, {d: update.vector(plan.scales) for d, update in enumerate(updates)}


def test_rotating_cuts_the_error_on_mnist_to_a_fifth_and_a_tenth(capsys):
    extra("torch")
    data = str(reference_data("mnist"))
    quantizing_error.main(["mnist", "--data", data, "--rounds", "1", "--bits", "4", "2"])
    rows = [line.split("|")[2:-1] for line in capsys.readouterr().out.splitlines()]
    plain, rotated = np.array(rows[1:3], float)
    assert (rotated < plain / [5, 10]).all()


@pytest.mark.parametrize(("bits", "most"), [(1, 0.75), (2, 0.14), (5, 4e-3), (16, 1e-8)])
def test_tensors_of_any_size_and_magnitude_have_the_same_error(bits, most):
    start, models = trained(4, 2047)
    sizes = {"w": 1, "huge": 1e30, "tiny": 1e-30}
    start, *models = ({n: m["w"] * size for n, size in sizes.items()} for m in (start, *models))
    result = quantizing(value_bits=bits, rotate=True).aggregate(models, start=start)
    for name in sizes:
        assert relative_error(result.model[name], mean_of(models, name), start[name]) < most * 1.4


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("version", [1, 2])
def test_one_bit_a_value_takes_one_bit_of_air(version, rotate):
    settings = {"frame.version": version, "frame.symbols": 54, "receiver.threads": 1}
    profile = aircomp.load_profile("2user", settings)
    start, models = trained(2, 3 * {1: 24 * 54 - 184, 2: 24 * 54 - 256 - 64}[version])
    coding = {"profile": profile, "value_bits": 1, "rotate": rotate}
    sent = Aggregator(snr_db=25, **coding).aggregate(models, start=start)
    assert (sent.frames_sent, sent.values_lost) == (3, 0)
    change, exact = sent.model["w"] - start["w"], mean_of(models) - start["w"]
    assert change @ exact / (exact @ exact) == pytest.approx(1, abs=0.06 if rotate else 0.3)
    if rotate:  # the links only carry the levels
        assert np.array_equal(
            sent.model["w"], quantizing(**coding).aggregate(models, start=start).model["w"]
        )


def test_staggered_dithers_cancel_among_devices_that_agree():
    start, (model,) = trained(1, 4096)
    link = quantizing(value_bits=16, rotate=True, users=8)
    alone, eight = (
        relative_error(link.aggregate([model] * n, start=start).model["w"], model["w"], start["w"])
        for n in (1, 8)
    )
    step = 2 * 6 / 65535
    assert alone == pytest.approx(step**2 / 12, rel=0.1)  # twice that if it is not subtracted
    assert eight < alone / 8 / 4  # independent dithers would give an eighth


def test_a_sparse_change_is_not_biased_by_clipping():
    start, _ = trained(0, 1024)
    change = np.zeros(1024)
    change[[3, 500, 777]] = 1, -1, 0.7
    link, model = quantizing(value_bits=1, rotate=True), {"w": start["w"] + change}
    found = np.mean([link.aggregate([model], start=start).model["w"] for _ in range(20)], axis=0)
    np.testing.assert_allclose(found - start["w"], change, atol=0.05)


def test_blocks_that_lack_devices_or_frames_are_unbiased_or_lost():
    start, models = trained(3, 4 * 256 + 512 + 256)
    start, *models = (
        dict(zip("abcdefg", m["w"].reshape(7, -1), strict=True)) for m in (start, *models)
    )
    # Four frames a block.
    a, b, none, everyone = [1, 0, 1], [0, 1, 1], [0, 0, 0], [1, 1, 1]
    heard = [everyone] * 4 + [a] * 4 + [a, a, b, b] + [everyone, none, everyone, everyone]
    heard += [none, none, none, everyone] + [none] * 4 + [[1, 0, 0]] * 4
    samples, results = np.array([3, 4, 6]), []
    for seed in range(60):
        plan, vectors = planned(models, samples, start, seed, value_bits=2, rotate=True)
        results.append(plan.apply(triggered_aggregate(vectors, range(3), heard, 64)))
    expected = {
        "a": mean_of(models, "a", samples),
        "b": mean_of(models, "b", samples * a),
        "c": (mean_of(models, "c", samples * a) + mean_of(models, "c", samples * b)) / 2,
        "d": mean_of(models, "d", samples),
        "g": models[0]["g"],
    }
    for name, exact in expected.items():
        found = np.array([result[name] for result in results])
        error = np.mean([relative_error(each, exact, start[name]) for each in found])
        assert error < 0.7, name
        assert relative_error(found.mean(axis=0), exact, start[name]) < 1.5 * error / 60, name
    assert all(np.array_equal(results[0][name], start[name]) for name in "ef")


def test_an_overheard_round_that_lacks_a_device_is_still_its_mean():
    start, models = trained(3, 2048)
    plan, vectors = planned(models, [1] * 3, start, value_bits=4, rotate=True)
    overheard = replace(triggered_aggregate(vectors, (0, 2), [[1, 1]], 2048), devices=None)
    assert relative_error(plan.apply(overheard)["w"], mean_of(models[::2]), start["w"]) < 0.03


MARGINAL = {"profile": profile_for(2, symbols=108, threads=1), "snr_db": 3, "value_bits": 4}


@pytest.mark.parametrize("changes", [{"retransmissions": 0}, {"retransmissions": 1, "snr_db": -1}])
def test_the_waveform_link_says_which_device_is_in_which_frame(changes):
    link = make_link(link_settings(MARGINAL | changes), 0)
    length = 12 * link.frame_values({0: np.zeros(1)}) - 5
    group = {"low": as_levels(np.zeros(length), 4), "top": as_levels(np.full(length, 15), 4)}
    heard = link.send(group, np.random.default_rng(0))
    low, top = np.repeat(heard.contributed, heard.values_per_frame, axis=0)[:length].T
    assert (low != top).any()
    np.testing.assert_array_equal(low + top, heard.count)
    np.testing.assert_allclose(heard.mean * heard.count, top * 8 / 7 - low, atol=1e-6)


def test_a_frame_with_one_of_its_two_devices_has_that_ones_weight():
    models = [{"w": np.full(12 * 301, value)} for value in (1.0, 2.0)]
    models[0]["w"][0], models[1]["w"][-1] = -2, 2.01  # so that the extremes hide no error
    link = Aggregator(**MARGINAL | {"value_bits": 8, "retransmissions": 0})
    values = link.aggregate(models, [1, 3]).model["w"][1:-1]
    distances = np.abs(values[:, None] - [0, 1.75, 1, 2])
    assert distances.min(axis=1).max() < 0.06
    assert distances.argmin(axis=1).max() > 1


@pytest.mark.parametrize("bits", [1, 2])
def test_error_feedback_keeps_errors_from_adding_up(bits):
    rounds = [trained(2, 1024, seed) for seed in range(20)]
    _, without = quantizing_error.relative_errors(rounds, value_bits=bits, rotate=True)
    each, total = quantizing_error.relative_errors(
        rounds, value_bits=bits, rotate=True, error_feedback=True
    )
    assert total < without / 6
    assert each < 3 * without


def test_an_old_residual_cannot_swamp_a_small_change():
    start, (model,) = trained(1, 1024)
    update = Update(model, start=start, rotate=True, residual={"w": np.full(1024, 1e3)})
    plan = RoundPlan({0: update.report}, start, rotate=True, seed=0)
    found = plan.apply(triggered_aggregate({0: update.vector(plan.scales)}, [0], [[1]], 1024))
    assert relative_error(found["w"], model["w"], start["w"]) == pytest.approx(4, rel=0.05)


def test_live_devices_send_one_bit_a_value_whatever_the_profile():
    start, models = trained(3, 2500)
    plan, vectors = planned(models, [3, 4, 5], start, value_bits=1, rotate=True)
    profile = own_air("2user")
    devices = [aircomp.Device(profile, number) for number in (0, 2)]
    with aircomp.Server(profile) as server:
        with sending(devices, [vectors[0], vectors[2]]):
            result = server.run_round(plan.devices, plan.length, scale=1, value_bits=1)
        with sending(devices[:1], [vectors[0]]) as (refused,):
            server.run_round([0], plan.length, scale=1)
        with pytest.raises(InputError, match="value_bits must be a whole number from 1 to 16"):
            server.run_round([0], 1, value_bits=0)
    with pytest.raises(InputError, match="holds 1-bit levels, but the round has 8 bits"):
        refused.result()
    assert result.contributed.tolist() == [[True, False, True]] * 3
    direct = triggered_aggregate(vectors, (0, 2), [[1, 1]], 2500)
    assert np.array_equal(plan.apply(result.aggregate)["w"], plan.apply(direct)["w"])


def test_mismatched_settings_are_named():
    start, (model,) = trained(1, 10)
    plain, rotated = (Update(model, start=start, rotate=choice) for choice in (False, True))
    plan = RoundPlan({0: rotated.report}, start, rotate=True, value_bits=2)
    levels = rotated.vector(plan.scales)
    aggregate = triggered_aggregate({0: levels}, [0], [[1]], 10)
    attempts = {
        "device 0 reported with rotate=False": lambda: RoundPlan(
            {0: plain.report}, start, rotate=True
        ),
        "rotate=False, but the server has 2 and True": lambda: plain.vector(plan.scales),
        "has value_bits=4": lambda: Update(model, start=start, rotate=True, value_bits=4).vector(
            plan.scales
        ),
        "without this update's report": lambda: Update(model, rotate=True).vector(plan.scales),
        "had 8 bits .* value_bits=2": lambda: plan.apply(replace(aggregate, value_bits=8)),
        "a scale of 3": lambda: plan.apply(replace(aggregate, scale=3.0)),
        "2-bit levels.*frame.value_bits": lambda: aircomp.transmit(
            levels, profile_for(1), slot=0, scale=1
        ),
        "value_bits must be a whole number from 1 to 16": lambda: Update(model, value_bits=17),
        "rotate must be True or False": lambda: RoundPlan({}, start, rotate="no"),
        "feedback needs rotate": lambda: Aggregator(error_feedback=True),
        "has 3 values for the tensor 'w'": lambda: Update(
            model, rotate=True, residual={"w": np.ones(3)}
        ),
        "no effect on the link analog": lambda: Aggregator("analog-random", value_bits=4),
    }
    for message, attempt in attempts.items():
        with pytest.raises(InputError, match=message):
            attempt()


@pytest.mark.parametrize(
    ("coding", "versions"),
    [({"value_bits": 4}, [1, 1]), ({"value_bits": 1}, [1, 2]), ({"rotate": True}, [2, 2])],
)
def test_messages_that_the_first_release_would_misread_have_version_2(coding, versions):
    update = Update({"w": np.ones(2)}, **coding)
    plan = RoundPlan({0: update.report}, {"w": np.zeros(2)}, **coding)
    sent = map(msgspec.msgpack.decode, (update.report, plan.scales))
    assert [message["version"] for message in sent] == versions


def test_scales_with_a_rotation_and_no_bits_are_damaged():
    start = {"w": np.zeros(100, np.float32)}
    update = Update({"w": np.ones(100, np.float32)}, start=start, rotate=True)
    scales = msgspec.msgpack.decode(RoundPlan({0: update.report}, start, rotate=True).scales)
    with pytest.raises(InputError, match="damaged"):
        update.vector(msgspec.msgpack.encode(scales | {"value_bits": None}))
