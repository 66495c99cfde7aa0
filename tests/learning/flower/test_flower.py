"""The strategies and the mod in one process, where faults are cheap to arrange."""

import numpy as np
import pytest

from aircomp import InputError
from aircomp.learning import Aggregator
from aircomp.payload.levels import level_bits
from tests.learning.flower.nodes import Nodes, radios


def test_the_strategy_is_fedavg_with_a_link(flower):
    nodes = Nodes(flower, [{}] * 3, mods=[flower.radio_mod])
    plain = nodes.train(flower.FedAvg)
    ours = nodes.train(flower.AirFedAvg, aggregator=Aggregator("ideal", users=2))
    assert list(ours.arrays) == list(plain.arrays) == ["head"]
    np.testing.assert_allclose(ours.arrays["head"].numpy(), plain.arrays["head"].numpy(), 1e-6)
    assert ours.train_metrics_clientapp[1]["loss"] == pytest.approx(2)
    assert ours.train_metrics_clientapp[1]["frames-sent"] == 2

    drowned = nodes.train(flower.AirFedAvg, aggregator=Aggregator(snr_db=-30, retransmissions=0))
    assert drowned.arrays["head"].numpy().tolist() == [1, 1, 1]
    assert drowned.train_metrics_clientapp[1]["values-lost"] == 3


def test_each_node_has_its_own_snr_and_the_groups_are_reported(flower):
    aggregator = Aggregator("orthogonal", device_snr_db=[10, -30, 10])
    strategy = flower.AirFedAvg(aggregator=aggregator, fraction_evaluate=0.0)
    result = Nodes(flower, [{}] * 3).train(lambda **_: strategy)
    assert sorted(group.devices for group in strategy.groups[1]) == [(1,), (3,)]
    assert result.train_metrics_clientapp[1]["group-devices"] == [1, 1]
    assert all(0.5 <= bits <= 2 for bits in result.train_metrics_clientapp[1]["group-bits"])
    np.testing.assert_allclose(result.arrays["head"].numpy(), 1 + (1 + 9) / 4, atol=0.05)


def test_a_diverged_node_is_named(flower):
    with pytest.raises(InputError, match="device 1, tensor 'head' holds inf"):
        Nodes(flower, [{}] * 2, step=np.inf).train(flower.AirFedAvg)


def test_models_stay_off_ip_and_failing_nodes_are_left_out(flower, air, caplog):
    air.unplugged = {6}
    nodes = Nodes(flower, [*radios(5, 6), {}], mods=[flower.radio_mod])
    result = nodes.train(flower.RadioFedAvg, daemon=air, wake_seconds=0)
    np.testing.assert_allclose(result.arrays["head"].numpy(), 2, 1e-6)
    assert result.train_metrics_clientapp[1]["devices-missing"] == 1
    assert not any(reply.content.array_records for reply in nodes.replies if reply.has_content())
    assert not any(context.state for context in nodes.contexts.values())
    assert "Node 2 did not send: unplugged" in caplog.text
    assert "this node has no radio" in caplog.text


def test_both_strategies_rotate_and_feed_errors_back(flower, air, monkeypatch):
    air.unplugged = {6}
    monkeypatch.setattr("aircomp.learning.plan.secrets.randbits", lambda _: next(seeds))
    coding = {"value_bits": 3, "rotate": True, "error_feedback": True}
    step, seeds = np.array([0.01, 0.02, -0.03]), iter(range(100))
    nodes = Nodes(flower, radios(5, 6), step, mods=[flower.radio_mod])
    nodes.train(flower.RadioFedAvg, daemon=air, wake_seconds=0, **coding)
    first = nodes.contexts[1].state["aircomp.residual"]["head"].numpy()
    reports = [reply.content["aircomp"]["report"] for reply in nodes.replies[:2]]
    nodes.replies.clear()
    result = nodes.train(flower.RadioFedAvg, daemon=air, wake_seconds=0, **coding)
    again = [reply.content["aircomp"]["report"] for reply in nodes.replies[:2]]
    # Only the node that was able to send has an error to make up for.
    assert sorted(report in reports for report in again) == [False, True]
    assert (air.value_bits, level_bits(air.heard[5]), first.any()) == (3, 3, True)
    np.testing.assert_allclose(result.arrays["head"].numpy(), 1 + step, atol=0.04)

    simulated = nodes.train(flower.AirFedAvg, aggregator=Aggregator("trace", sum_ber=0, **coding))
    np.testing.assert_allclose(simulated.arrays["head"].numpy(), 1 + 5 / 3 * step, atol=0.015)


def test_a_missing_mod_and_a_shared_number_are_named(flower, air):
    with pytest.raises(InputError, match=r"must be an aircomp\.Client"):
        flower.RadioFedAvg(daemon="127.0.0.1:8750")
    with pytest.raises(InputError, match="has no radio_mod"):
        Nodes(flower, radios(0, 1)).train(flower.RadioFedAvg, daemon=air)
    with pytest.raises(InputError, match="are both device 4"):
        Nodes(flower, radios(4, 4), mods=[flower.radio_mod]).train(flower.RadioFedAvg, daemon=air)


def test_the_first_releases_messages_are_understood(flower, air):
    """Its orders name no round. Its nodes give no outline and an empty receipt."""

    def as_released(message, context, call_next):
        del message.content["aircomp"]["round"]
        reply = call_next(message, context)
        answer = reply.content.pop("aircomp")
        reply.content.pop("aircomp.integers", None)
        if "report" in answer:
            kept = {key: answer[key] for key in ("device", "report", "tensors")}
            reply.content["aircomp"] = flower.ConfigRecord(kept)
        return reply

    def reply(node, message):
        return nodes.records({"head": np.full(3, node / 2), "n": 2 * node}, {"num-examples": 1})

    nodes = Nodes(flower, radios(5, 6), mods=[as_released, flower.radio_mod], reply=reply)
    strategy = flower.RadioFedAvg(daemon=air, wake_seconds=0, fraction_evaluate=0.0)
    model = nodes.run(strategy, {"body": np.ones(2), "head": np.zeros(3), "n": 0}).arrays
    np.testing.assert_allclose(model["head"].numpy(), 0.75, 1e-6)
    np.testing.assert_array_equal(model["n"].numpy(), 3, strict=True)
