"""Random runs under Flower's own FedAvg and under ours: the same results, and the same refusals."""

import logging

import numpy as np
import pytest

from aircomp import InputError, RadioError
from aircomp.learning import Aggregator
from tests.learning.flower.nodes import Nodes, arrays_in, radios

DTYPES = ["f2", "f4", "f8", "i8", "i4", "u1", "?"]
SHAPES = [(), (0,), (1,), (5,), (2, 3)]
ROUNDS = 3
# What one node gets wrong, in a run that FedAvg must refuse.
FLAWS = {
    "no model": lambda r, f: r.pop("arrays"),
    "two models": lambda r, f: r.update(more=r["arrays"]),
    "model renamed": lambda r, f: r.update(other=r.pop("arrays")),
    "tensor missing": lambda r, f: r["arrays"].pop("w"),
    "tensor added": lambda r, f: r["arrays"].update(more=f.Array(np.ones(2))),
    "other shape": lambda r, f: r["arrays"].update(w=f.Array(np.ones(7))),
    "text": lambda r, f: r["arrays"].update(w=f.Array(np.array(["a"] * 4))),
    "no metrics": lambda r, f: r.pop("metrics"),
    "two metrics": lambda r, f: r.update(more=r["metrics"]),
    "metrics renamed": lambda r, f: r.update(other=r.pop("metrics")),
    "metric added": lambda r, f: r["metrics"].update(more=1),
    "no count": lambda r, f: r["metrics"].pop("num-examples"),
    "list of counts": lambda r, f: r["metrics"].update({"num-examples": [1, 2]}),
    "longer list": lambda r, f: r["metrics"].update(losses=[1.0] * 3),
}


def draw(rng, shape, dtype):
    kind = np.dtype(dtype).kind
    values = rng.uniform(0, 4, shape) + (1j * rng.uniform(0, 4, shape) if kind == "c" else 0)
    return np.asarray(values > 2 if kind == "b" else values).astype(dtype)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_start(seed):
    rng = np.random.default_rng(seed)
    model = {f"t{n}": draw(rng, pick(rng, SHAPES), pick(rng, DTYPES)) for n in range(4)}
    return model if rng.random() < 0.9 else {}


def random_reply(seed, node, round_, given):
    """The model and the metrics. `shared` draws what a round's nodes agree on."""
    shared, own = (np.random.default_rng([seed, round_, n]) for n in (0, node))
    everyone_fails, idle_node, oddity = shared.random() < 0.1, shared.integers(6), shared.random()
    if everyone_fails or own.random() < 0.1:
        raise RadioError("this node fails")
    model = {}
    for name in shared.permutation([f"t{n}" for n in range(4)]).tolist():
        fate = pick(shared, ["trained", "kept", "retyped", "mixed", "reshaped", "dropped"])
        shape, dtype = pick(shared, SHAPES), pick(shared, [*DTYPES, "c8"])
        if name in given and fate != "reshaped":
            shape = given[name].shape
            dtype = given[name].dtype if fate == "trained" else dtype
        if fate == "kept" and name in given:
            model[name] = given[name]
        elif fate != "dropped":
            model[name] = draw(own, shape, pick(own, DTYPES) if fate == "mixed" else dtype)
    model["w"] = model["tied"] = draw(own, 4, "f4")
    samples = 0 if node == idle_node or oddity > 0.93 else pick(own, [1, 3, 20, 2.5])
    metrics = {"num-examples": samples, "loss": own.random(), "losses": own.random(2).tolist()}
    return {} if oddity < 0.05 else model, metrics


def strategies(flower, air):
    """Ours, and by how much each may be off for values from 0 to 4."""
    quantized = Aggregator("trace", sum_ber=0)
    return [
        (flower.AirFedAvg(aggregator=Aggregator("ideal"), fraction_evaluate=0.0), 0.01),
        (flower.AirFedAvg(aggregator=quantized, fraction_evaluate=0.0), 0.3),
        (flower.RadioFedAvg(daemon=air, wake_seconds=0, fraction_evaluate=0.0), 0.01),
    ]


def one_round(flower, nodes, strategy, number, record):
    messages = strategy.configure_train(number, record, flower.ConfigRecord(), nodes)
    return strategy.aggregate_train(number, nodes.send_and_receive(messages, 0))


@pytest.fixture(autouse=True)
def quiet(flower, caplog):
    caplog.set_level(logging.ERROR, "flwr")


@pytest.mark.parametrize("seeds", [range(20, 40), pytest.param(range(400), marks=pytest.mark.slow)])
def test_whatever_fedavg_accepts_gives_the_same_result(flower, air, seeds):
    def reply(node, message):
        given = arrays_in(message.content["arrays"])
        return nodes.records(*random_reply(seed, node, number, given))

    nodes = Nodes(flower, radios(0, 1, 2), mods=[flower.radio_mod], reply=reply)
    fedavg, ours, seen = flower.FedAvg(fraction_evaluate=0.0), strategies(flower, air), set()
    for seed in seeds:
        record = nodes.record(random_start(seed))
        for number in range(1, ROUNDS + 1):
            try:
                expected, metrics = one_round(flower, nodes, fedavg, number, record)
            except ZeroDivisionError:  # only idle nodes are left: we keep the model instead
                expected = metrics = None
                seen.add("idle")
            results = []
            for strategy, tolerance in ours:
                found, found_metrics = one_round(flower, nodes, strategy, number, record)
                if expected is None:
                    assert (found, found_metrics) == (None, None)
                    continue
                assert {key: found_metrics[key] for key in metrics} == dict(metrics)
                assert_same(*map(arrays_in, (found, expected, record)), tolerance, seed)
                results.append(found)
            seen.add("empty round" if expected is None else "model" if expected else "no tensors")
            # Each goes on from the other's model, as a resumed run does.
            record = pick(np.random.default_rng(seed), [expected, *results]) or record
    assert seen == {"idle", "empty round", "model", "no tensors"}


def assert_same(found, expected, before, tolerance, seed):
    assert list(found) == list(expected)
    for name, array in found.items():
        where = f"seed {seed}, tensor {name}"
        assert array.shape == expected[name].shape, where
        np.testing.assert_allclose(array, expected[name], 0, tolerance, err_msg=where)
        if array.dtype != expected[name].dtype:  # only integers that nobody changed
            assert array.dtype.kind in "biu", where
            np.testing.assert_array_equal(array, before[name], where, strict=True)
    if found:
        np.testing.assert_array_equal(found["w"], found["tied"])


@pytest.mark.parametrize("flaw", FLAWS)
def test_whatever_fedavg_refuses_is_refused(flower, air, flaw):
    def reply(node, message):
        metrics = {"num-examples": node, "losses": [1.0, 2.0]}
        records = nodes.records({"w": np.full(4, node / 2), "b": np.ones(1)}, metrics)
        if node == flawed:
            FLAWS[flaw](records, flower)
        return records

    nodes = Nodes(flower, radios(0, 1, 2), mods=[flower.radio_mod], reply=reply)
    record = nodes.record({"w": np.zeros(4), "b": np.zeros(1)})
    for flawed in (1, 3):  # noqa: B007
        with pytest.raises(Exception) as refusal:  # noqa: PT011
            one_round(flower, nodes, flower.FedAvg(), 1, record)
        # Where FedAvg lets NumPy fail, we name the node and the tensor.
        expected = InputError if flaw in ("other shape", "text") else refusal.type
        for strategy, _ in strategies(flower, air):
            with pytest.raises(expected):
                one_round(flower, nodes, strategy, 1, record)


def test_integers_are_exact_and_constants_come_back_bit_for_bit(flower, air):
    constants = {
        "mask": np.triu(np.full((3, 3), -np.inf, np.float32), 1),
        "hash": np.array([2**63 - 1]),
        "flags": np.array([True, False]),
    }
    fresh = {"min": np.float32(np.inf), "mins": np.zeros(0, np.float32), "batches": np.int64(0)}

    def reply(node, message):
        given = arrays_in(message.content["arrays"])
        observed = {"min": np.float32(-node), "mins": np.full(2, -node, np.float32)}
        counted = {"batches": given["batches"].astype(int) + 1000 * node + 1}
        return nodes.records(given | observed | counted, {"num-examples": 1})

    nodes = Nodes(flower, radios(0, 1, 2, 3), mods=[flower.radio_mod], reply=reply)
    for strategy, _ in strategies(flower, air):
        model = arrays_in(nodes.run(strategy, constants | fresh, rounds=2).arrays)
        for name, constant in constants.items():
            np.testing.assert_array_equal(model[name], constant, strict=True)
        assert model["batches"] == 2 * 2501
        np.testing.assert_allclose([model["min"], *model["mins"]], -2.5, atol=0.05)


def test_a_mask_needs_no_starting_model_over_a_simulated_link(flower):
    mask = {"mask": np.array([0, -np.inf])}
    nodes = Nodes(flower, [{}] * 2, reply=lambda *_: nodes.records(mask, {"num-examples": 1}))
    result = nodes.run(flower.AirFedAvg(aggregator=Aggregator("ideal"), fraction_evaluate=0.0), {})
    np.testing.assert_array_equal(result.arrays["mask"].numpy(), mask["mask"])


def test_a_negative_count_is_named(flower):
    nodes = Nodes(flower, [{}] * 2, reply=lambda n, _: nodes.records({}, {"num-examples": 1 - n}))
    with pytest.raises(InputError, match="node 2 has -1 samples"):
        nodes.train(flower.AirFedAvg)
