"""The strategies and the mod in one process, where faults are cheap to arrange."""

import contextlib
import copy
from types import SimpleNamespace

import numpy as np
import pytest

from aircomp import Client, InputError, RadioError
from aircomp.learning import Aggregator
from aircomp.payload.levels import level_bits
from tests.learning.support import extra, triggered_aggregate


@pytest.fixture
def flower(monkeypatch):
    extra("flwr")
    from flwr import app, clientapp
    from flwr.serverapp.strategy import FedAvg
    from flwr.supercore.task_identity import TaskIdentity

    from aircomp.learning import flower as ours

    for name in ("_task_id", "_run_id", "_node_id"):  # as the runtime does before any Message
        monkeypatch.setattr(TaskIdentity, name, 1)
    return SimpleNamespace(**vars(app) | vars(ours), FedAvg=FedAvg, ClientApp=clientapp.ClientApp)


class Nodes:
    """Stands in for the Grid. Node n adds n times `step` to the model, and has n samples."""

    def __init__(self, flower, configs, step=1.0, mods=()):
        self.flower, self.replies = flower, []
        self.contexts = {
            node: flower.Context(1, node, config, flower.RecordDict(), {})
            for node, config in enumerate(configs, 1)
        }
        self.app = flower.ClientApp(mods=list(mods))

        @self.app.train()
        def train(message, context):
            head = message.content["arrays"]["head"].numpy() + context.node_id * step
            content = {
                "arrays": flower.ArrayRecord({"head": flower.Array(head)}),
                "metrics": flower.MetricRecord({"num-examples": context.node_id, "loss": 2.0}),
            }
            return flower.Message(flower.RecordDict(content), reply_to=message)

    def get_node_ids(self):
        return list(self.contexts)

    def send_and_receive(self, messages, timeout):
        replies = list(map(self._answer, copy.deepcopy(list(messages))))
        self.replies += replies
        return replies

    def _answer(self, message):
        try:
            return self.app(message, self.contexts[message.metadata.dst_node_id])
        except (InputError, RadioError) as error:
            return self.flower.Message(self.flower.Error(0, str(error)), reply_to=message)

    def train(self, strategy, **options):
        model = {name: self.flower.Array(np.ones(3)) for name in ("body", "head")}
        return strategy(fraction_evaluate=0.0, **options).start(
            self, self.flower.ArrayRecord(model), 1
        )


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


class OnlyDevice5IsHeard(Client):
    """A daemon and a radio in one. What the radio of device 5 is given becomes the aggregate."""

    def __init__(self):
        self.vector = None

    def open_radio(self, profile, device):
        if device != 5:
            raise RadioError("unplugged")
        return contextlib.nullcontext(self)

    def send(self, vector, timeout):
        self.vector = vector

    def status(self):
        return {}

    def start_round(self, devices, length, scale, value_bits=None):
        self.devices, self.value_bits = devices, value_bits
        self.missing = [device for device in devices if device != 5]
        return {"id": "1"}

    def wait(self, id):
        heard = {"file": "round.npz", "values_missing": 0, "statistics": {"air_seconds": 1.0}}
        return {"id": id, "missing_devices": self.missing, **heard}

    def aggregate(self, id):
        return triggered_aggregate(
            {5: self.vector}, self.devices, [[d == 5 for d in self.devices]], 3
        )


def radios(*devices):
    return [{"aircomp-device": device, "aircomp-profile": "4user"} for device in devices]


def test_models_stay_off_ip_and_failing_nodes_are_left_out(flower, monkeypatch, caplog):
    daemon = OnlyDevice5IsHeard()
    monkeypatch.setattr("aircomp.learning.flower.mod.Device", daemon.open_radio)
    nodes = Nodes(flower, [*radios(5, 6), {}], mods=[flower.radio_mod])
    result = nodes.train(flower.RadioFedAvg, daemon=daemon, wake_seconds=0)
    np.testing.assert_allclose(result.arrays["head"].numpy(), 2, 1e-6)
    assert result.train_metrics_clientapp[1]["devices-missing"] == 1
    assert not any(reply.content.array_records for reply in nodes.replies if reply.has_content())
    assert not any(context.state for context in nodes.contexts.values())
    assert "Node 2 did not send: unplugged" in caplog.text
    assert "this node has no radio" in caplog.text


def test_both_strategies_rotate_and_feed_errors_back(flower, monkeypatch):
    daemon = OnlyDevice5IsHeard()
    monkeypatch.setattr("aircomp.learning.flower.mod.Device", daemon.open_radio)
    monkeypatch.setattr("aircomp.learning.plan.secrets.randbits", lambda _: next(seeds))
    coding = {"value_bits": 3, "rotate": True, "error_feedback": True}
    step, seeds = np.array([0.01, 0.02, -0.03]), iter(range(100))
    nodes = Nodes(flower, radios(5, 6), step, mods=[flower.radio_mod])
    nodes.train(flower.RadioFedAvg, daemon=daemon, wake_seconds=0, **coding)
    first = nodes.contexts[1].state["aircomp.residual"]["head"].numpy()
    reports = [reply.content["aircomp"]["report"] for reply in nodes.replies[:2]]
    nodes.replies.clear()
    result = nodes.train(flower.RadioFedAvg, daemon=daemon, wake_seconds=0, **coding)
    again = [reply.content["aircomp"]["report"] for reply in nodes.replies[:2]]
    # Only the node that was able to send has an error to make up for.
    assert sorted(report in reports for report in again) == [False, True]
    assert (daemon.value_bits, level_bits(daemon.vector), first.any()) == (3, 3, True)
    np.testing.assert_allclose(result.arrays["head"].numpy(), 1 + step, atol=0.04)

    simulated = nodes.train(flower.AirFedAvg, aggregator=Aggregator("trace", sum_ber=0, **coding))
    np.testing.assert_allclose(simulated.arrays["head"].numpy(), 1 + 5 / 3 * step, atol=0.015)


def test_a_missing_mod_and_a_shared_number_are_named(flower):
    daemon = OnlyDevice5IsHeard()
    with pytest.raises(InputError, match=r"must be an aircomp\.Client"):
        flower.RadioFedAvg(daemon="127.0.0.1:8750")
    with pytest.raises(InputError, match="has no radio_mod"):
        Nodes(flower, radios(0, 1)).train(flower.RadioFedAvg, daemon=daemon)
    with pytest.raises(InputError, match="are both device 4"):
        Nodes(flower, radios(4, 4), mods=[flower.radio_mod]).train(
            flower.RadioFedAvg, daemon=daemon
        )
