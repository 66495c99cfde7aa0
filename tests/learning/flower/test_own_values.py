"""A strategy uses only what its own nodes sent for that round."""

from dataclasses import replace

import numpy as np
import pytest

from aircomp import InputError
from tests.learning.flower.nodes import Nodes, radios

MODEL = {"head": np.zeros(9)}


@pytest.fixture
def nodes(flower):
    return Nodes(flower, radios(5, 6), mods=[flower.radio_mod])


@pytest.fixture
def strategy(flower, air):
    return flower.RadioFedAvg(daemon=air, wake_seconds=0, fraction_evaluate=0.0)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"source": "simulated"}, "its own test devices"),
        ({"mode": "passive"}, "in passive mode"),
        ({"mode": "replay", "source": "a recording"}, "in replay mode"),
    ],
)
def test_a_daemon_that_cannot_hear_the_nodes_is_refused_before_they_train(
    nodes, strategy, air, state, message
):
    air.state |= state
    with pytest.raises(InputError, match=message):
        nodes.run(strategy, MODEL)
    assert not nodes.replies


def test_the_model_stays_if_only_strangers_answer(nodes, strategy, air, caplog):
    air.unplugged, air.strangers = {5, 6}, {5: [0, 1, 2], 6: [0, 1, 2]}
    result = nodes.run(strategy, MODEL)
    assert (dict(result.arrays), result.train_metrics_clientapp) == ({}, {})
    assert "Device 5 was heard, but its node did not confirm" in caplog.text


@pytest.mark.parametrize("fault", ["fails", "is silent", "answers another round", "sends nothing"])
def test_frames_with_a_stranger_in_them_are_dropped(nodes, strategy, air, fault):
    air.strangers = {6: [1]}
    if fault == "fails":
        air.unplugged = {6}
    elif fault == "is silent":
        air.lost, deliver = {6: [0, 1, 2]}, nodes.send_and_receive
        nodes.send_and_receive = lambda messages, timeout: [
            reply
            for reply in deliver(messages, timeout)
            if reply.content.metric_records or reply.metadata.src_node_id == 1
        ]
    else:
        air.deliveries[6] = {"frames_sent": 0} if fault == "sends nothing" else {"round_id": 77}
    result = nodes.run(strategy, MODEL)
    np.testing.assert_allclose(result.arrays["head"].numpy(), np.repeat([1, 0, 1], 3), 1e-6)
    metrics = result.train_metrics_clientapp[1]
    assert (metrics["values-lost"], metrics["devices-missing"]) == (3, 1)


@pytest.mark.parametrize("change", [{"round_id": 77}, {"devices": None, "contributed": None}])
def test_another_rounds_aggregate_is_not_used(nodes, strategy, air, change):
    fetch = air.aggregate
    air.aggregate = lambda id: replace(fetch(id), **change)
    assert not nodes.run(strategy, MODEL).arrays


def test_replies_to_an_earlier_round_are_left_out(nodes, strategy, caplog):
    nodes.run(strategy, MODEL)
    stale, deliver = nodes.replies[1], nodes.send_and_receive
    nodes.send_and_receive = lambda messages, timeout: [
        stale if reply.content.metric_records and reply.metadata.src_node_id == 2 else reply
        for reply in deliver(messages, timeout)
    ]
    np.testing.assert_allclose(nodes.run(strategy, MODEL).arrays["head"].numpy(), 1, 1e-6)
    assert "Node 2 answered another round" in caplog.text


def test_a_node_does_not_send_one_rounds_update_in_another(flower, nodes, strategy, air):
    orders, answer = [], nodes.answer
    nodes.answer = lambda message: orders.append(message) or answer(message)
    nodes.run(strategy, MODEL)
    late_scales = orders[2]
    again = strategy.configure_train(1, nodes.record(MODEL), flower.ConfigRecord(), nodes)
    nodes.send_and_receive(again, 0)
    assert "last trained for another round" in answer(late_scales).error.reason


def test_a_node_that_began_from_another_model_is_named(flower, nodes, air):
    class Personal(flower.RadioFedAvg):
        def configure_train(self, *arguments):
            messages = super().configure_train(*arguments)
            for message in messages:
                own = nodes.record({"head": np.full(9, message.metadata.dst_node_id - 1.0)})
                message.content = flower.RecordDict({**message.content, "arrays": own})
            return messages

    with pytest.raises(InputError, match="node 2 was given another model"):
        nodes.run(Personal(daemon=air, wake_seconds=0), MODEL)
