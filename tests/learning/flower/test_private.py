"""RadioFedAvg under `private`, and with a user's own quantizer."""

import contextlib
import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import aircomp
from tests.helpers import own_part_example
from tests.learning.flower.nodes import Nodes, arrays_in, radios

MODEL = {"head": np.zeros(64), "steps": np.int64(5), "shape": np.array([8, 8])}
STEP = np.linspace(-1, 1, 64)


def nodes_of(flower, count, mods=(), configs=None):
    def reply(node, message):
        model = arrays_in(message.content["arrays"])
        model |= {"head": model["head"] + node * STEP, "steps": model["steps"] + 1234567 * node}
        return nodes.records(model, {"num-examples": 1})

    configs = configs or radios(*range(count))
    nodes = Nodes(flower, configs, mods=[flower.radio_mod, *mods], reply=reply)
    return nodes


def strategy_of(flower, air, **settings):
    return flower.RadioFedAvg(daemon=air, wake_seconds=0, fraction_evaluate=0.0, **settings)


def test_two_groups_give_fedavgs_model_and_the_server_gets_no_nodes_values(flower, air):
    air.later = dict.fromkeys((3, 4, 5), 1)
    nodes = nodes_of(flower, 6)
    result = nodes.run(strategy_of(flower, air, private=True), MODEL)
    model = arrays_in(result.arrays)
    np.testing.assert_allclose(model["head"], 3.5 * STEP, atol=0.07)
    assert model["steps"] == pytest.approx(5 + 3.5 * 1234567, abs=1e-3)
    np.testing.assert_array_equal(model["shape"], MODEL["shape"], strict=True)
    assert (air.value_bits, result.train_metrics_clientapp[1]["air-seconds"]) == (10, 2)
    assert not any(reply.content.array_records for reply in nodes.replies)
    assert all(set(context.state) == {"aircomp.sent"} for context in nodes.contexts.values())


def test_a_node_that_fails_costs_its_group_and_nobody_sends_that_update_again(flower, air, caplog):
    air.later, air.unplugged = dict.fromkeys((3, 4, 5), 1), {1}
    nodes, strategy = nodes_of(flower, 6), strategy_of(flower, air, private=True)
    result = nodes.run(strategy, MODEL)
    np.testing.assert_allclose(result.arrays["head"].numpy(), 5 * STEP, atol=0.07)
    air.unplugged = set()
    assert not nodes.run(strategy, MODEL).arrays
    assert "Too few nodes have a new update" in caplog.text


def test_noise_that_is_sized_for_all_nodes_needs_every_group(flower, air):
    air.later, air.lost = dict.fromkeys((3, 4, 5), 1), {4: [5]}
    strategy = flower.DifferentialPrivacyClientSideFixedClipping(
        strategy_of(flower, air, private=True), 0.0, 1e9, 6
    )

    def reply(node, message):
        return nodes.records({"head": np.full(64, float(node))}, {"num-examples": 1})

    mods = [flower.radio_mod, flower.fixedclipping_mod]
    nodes = Nodes(flower, radios(*range(6)), mods=mods, reply=reply)
    messages = strategy.configure_train(
        1, nodes.record({"head": np.zeros(64)}), flower.ConfigRecord(), nodes
    )
    arrays, _ = strategy.aggregate_train(1, nodes.send_and_receive(messages, 0))
    assert sorted(np.round(arrays["head"].numpy() / 3.5)) == [0] * 3 + [1] * 61


def test_the_nodes_use_the_quantizer_that_the_strategy_names(flower, air):
    aircomp.register("quantizer", "mine", own_part_example("quantizer")["SubtractiveDither"])
    strategy = strategy_of(flower, air, quantizer="mine", value_bits=6)
    result = nodes_of(flower, 2).run(strategy, MODEL)
    assert air.heard[0].dtype.names == ("level_of_6_bits",)
    np.testing.assert_allclose(result.arrays["head"].numpy(), 1.5 * STEP, atol=2 / 63)


class SharedAir:
    """A daemon's part, played by a Server on this process's simulated air."""

    def __init__(self, server):
        self._server = server

    def status(self):
        return {}

    def start_round(self, devices, length, scale, value_bits=None):
        self._result = self._server.run_round(devices, length, scale=scale, value_bits=value_bits)
        return {"id": "0"}

    def wait(self, id):
        return {"id": id, "file": "round.npz", "statistics": {"air_seconds": 0.0}}

    def aggregate(self, id):
        return self._result.aggregate


def test_masked_and_rotated_updates_cross_simulated_radios(flower, tmp_path):
    path = tmp_path / "radio.yaml"
    path.write_text("extends: 3user\nreceiver.threads: 1\nmac.device_timeout: 60\n")
    configs = [{"aircomp-device": n, "aircomp-profile": str(path)} for n in range(3)]
    nodes = nodes_of(flower, 3, configs=configs)
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(3))
        nodes.send_and_receive = lambda messages, timeout: list(
            pool.map(nodes.answer, copy.deepcopy(messages))
        )
        daemon = SharedAir(stack.enter_context(aircomp.Server(aircomp.load_profile(path))))
        result = nodes.run(strategy_of(flower, daemon, private=True, rotate=True), MODEL)
    np.testing.assert_allclose(result.arrays["head"].numpy(), 2 * STEP, atol=0.07)
