"""A user's own quantizer and link."""

import numpy as np
import pytest

import aircomp
from aircomp import InputError
from aircomp.learning import Aggregator, RoundPlan, Update, messages, run_experiment
from tests.helpers import own_part_example
from tests.learning.support import extra, mean_of, random_models, triggered_aggregate

Dither = own_part_example("quantizer")["SubtractiveDither"]
MODELS = random_models(4, 3000)
START = {"w": np.zeros(3000, np.float32)}


@pytest.fixture(autouse=True)
def _registered(no_parts_left_over):
    aircomp.register("quantizer", "mine", Dither)
    aircomp.register("link", "mine", own_part_example("link")["truncated_inversion"])


def test_the_quantizer_example_runs(capsys):
    own_part_example("quantizer", run=True)
    own, built_in = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert 0 < own < built_in


def test_the_link_example_runs(capsys):
    own_part_example("link", run=True)
    lost, *_, milliseconds, _, _, _ = capsys.readouterr().out.split()
    assert int(lost) == pytest.approx(12_000 * (1 - np.exp(-0.08)) ** 2, rel=0.4)
    assert milliseconds == "2"


class Signs:
    def __init__(self, value_bits, seed):
        self.top = 2**value_bits - 1

    def levels(self, values, rng):
        return (values > 0) * self.top

    def total(self, level_sums, count):
        return 2 * level_sums / self.top - count


@pytest.mark.parametrize("private", [False, True])
@pytest.mark.parametrize("bits", [1, 16])
def test_the_mean_is_what_the_quantizer_makes_of_its_own_levels(bits, private):
    extra("cryptography")
    aircomp.register("quantizer", "mine", Signs)
    signs = [{"w": np.sign(model["w"])} for model in MODELS]
    models = [{"w": np.append([-1, 1], model["w"][2:1000])} for model in MODELS]
    settings = {"value_bits": bits, "quantizer": "mine", "private": private}
    result = Aggregator("digital", snr_db=16, **settings).aggregate(models)
    np.testing.assert_allclose(result.model["w"][2:], mean_of(signs)[2:1000], atol=1e-6)


def test_a_seed_repeats_a_round_and_the_next_round_has_another_dither():
    def rounds():
        aggregator = Aggregator("trace", sum_ber=0, value_bits=2, quantizer="mine")
        return [aggregator.aggregate(MODELS).model["w"] for _ in range(2)]

    first, second = rounds()
    np.testing.assert_array_equal([first, second], rounds())
    assert np.mean(first != second) > 0.9


def test_error_feedback_makes_up_for_a_biased_quantizer():
    class Floor(Dither):
        def dither(self, length):
            return 0

    aircomp.register("quantizer", "mine", Floor)
    errors = []
    for feedback in (False, True):
        link = Aggregator(
            "trace", sum_ber=0, value_bits=3, quantizer="mine", error_feedback=feedback
        )
        means = [link.aggregate(MODELS).model["w"] for _ in range(20)]
        errors.append(np.std(np.mean(means, axis=0) - mean_of(MODELS)))
    assert errors[1] < errors[0] / 5


def test_a_live_round_with_a_lost_frame():
    updates = [Update(model, start=START, quantizer="mine") for model in MODELS[:2]]
    plan = RoundPlan({n: u.report for n, u in enumerate(updates)}, START, quantizer="mine")
    vectors = {n: update.vector(plan.scales) for n, update in enumerate(updates)}
    model = plan.apply(triggered_aggregate(vectors, (0, 1), [[1, 1], [0, 1], [0, 0]], 1000))
    expected = [mean_of(MODELS[:2])[:1000], MODELS[1]["w"][1000:2000], np.zeros(1000)]
    np.testing.assert_allclose(model["w"], np.concatenate(expected), atol=1.01 / 255)


def test_peers_with_another_quantizer_or_an_older_release_refuse(monkeypatch):
    own, plain = Update(MODELS[0], quantizer="mine"), Update(MODELS[0])
    with pytest.raises(InputError, match="quantizer=mine, but the server has quantizer=auto"):
        RoundPlan({0: own.report}, START)
    plan = RoundPlan({0: own.report}, START, quantizer="mine")
    with pytest.raises(InputError, match="quantizer=auto, but the server has 'mine'"):
        plain.vector(plan.scales)
    monkeypatch.setattr(messages, "FORMAT_VERSION", 2)
    for read in (lambda: plain.vector(plan.scales), lambda: RoundPlan({0: own.report}, START)):
        with pytest.raises(InputError, match="format version 3"):
            read()


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"total": None}, "has no method total"),
        ({"levels": lambda self, values, rng: values * 0 + 256}, "the level 256"),
        ({"levels": lambda self, values, rng: values * 0 - 1}, "the level -1"),
        ({"levels": lambda self, values, rng: values * 0 + 0.5}, "the level 0.5"),
        ({"levels": lambda self, values, rng: [1]}, r"shape \(3000,\)"),
        ({"total": lambda self, sums, count: sums * np.nan}, "NaN"),
    ],
)
def test_a_faulty_quantizer_is_named(methods, words):
    aircomp.register("quantizer", "mine", type("Faulty", (Dither,), methods))
    with pytest.raises(InputError, match=f"the quantizer mine .*{words}"):
        Aggregator("trace", sum_ber=0, quantizer="mine").aggregate(MODELS)


def test_a_link_gets_each_group_and_its_lost_values_keep_the_others_mean():
    seen = []

    def first_group_loses_a_value(vectors, snr_db, rng):
        seen.append((len(vectors), snr_db, np.abs(vectors).max() <= 1))
        mean = vectors.mean(axis=0)
        mean[: 3 - len(seen)] = np.nan
        return mean, 0.25

    aircomp.register("link", "mine", first_group_loses_a_value)
    result = Aggregator("mine", users=3, snr_db=7).aggregate(MODELS, [1, 2, 3, 4])
    expected = [0, MODELS[3]["w"][1], *mean_of(MODELS, weights=[1, 2, 3, 4])[2:]]
    np.testing.assert_allclose(result.model["w"], expected, atol=1e-6)
    assert (seen, result.air_seconds, result.values_lost) == ([(3, 7, True), (1, 7, True)], 0.5, 1)


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (np.zeros(3000), r"return \(mean, air_seconds\)"),
        ((np.zeros(5), 1.0), r"shape \(3000,\)"),
        ((np.full(3000, np.inf), 1.0), "infinity"),
        ((np.zeros(3000), -1), "-1 seconds"),
        ((np.zeros(3000), "1"), "'1' seconds"),
    ],
)
def test_a_faulty_link_is_named(returned, words):
    aircomp.register("link", "mine", lambda *given: returned)
    with pytest.raises(InputError, match=f"the link mine .*{words}"):
        Aggregator("mine").aggregate(MODELS)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Aggregator(quantizer="mine", rotate=True), "takes the place of rotate"),
        (lambda: Aggregator(quantizer="os.system"), "aircomp.register"),
        (lambda: Update(MODELS[0], quantizer=Dither), "takes a name"),
        (lambda: Aggregator("mine", private=True), "no effect on the link mine"),
    ],
)
def test_settings_that_cannot_work_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_an_experiment_sweeps_and_draws_them(tmp_path):
    extra("torch")
    sweep = {"link": ["mine", "trace"], "sum_ber": 0, "quantizer": ["auto", "mine"], "rounds": 1}
    result = run_experiment("digits", sweep | {"local_epochs": 1}, out=tmp_path)
    runs = {(run["link"], run["quantizer"]) for run in result["runs"]}
    assert runs == {("mine", "auto"), ("trace", "auto"), ("trace", "mine")}
    assert (tmp_path / "accuracy-by-round.png").exists()
