"""Flower's nodes, their radios and the daemon, all in this process."""

import contextlib
import copy
from dataclasses import replace

import numpy as np

from aircomp import Client, InputError, RadioError
from aircomp.mac.device.responder import Delivery
from tests.learning.support import triggered_aggregate


class Nodes:
    """Stands in for the Grid.

    Node n adds n times `step` to the model's head and has n samples, unless `reply` is given:
    from the node and the message, it makes the reply's records.
    """

    def __init__(self, flower, configs, step=1.0, mods=(), reply=None):
        self.flower, self.replies = flower, []
        self.contexts = {
            node: flower.Context(1, node, config, flower.RecordDict(), {})
            for node, config in enumerate(configs, 1)
        }
        self.app = flower.ClientApp(mods=list(mods))

        def add_step(node, message):
            head = message.content["arrays"]["head"].numpy() + node * step
            return self.records({"head": head}, {"num-examples": node, "loss": 2.0})

        @self.app.train()
        def train(message, context):
            content = (reply or add_step)(context.node_id, message)
            return flower.Message(flower.RecordDict(content), reply_to=message)

    def record(self, model):
        arrays = {name: self.flower.Array(np.asarray(array)) for name, array in model.items()}
        return self.flower.ArrayRecord(arrays)

    def records(self, model, metrics):
        return {"arrays": self.record(model), "metrics": self.flower.MetricRecord(metrics)}

    def get_node_ids(self):
        return list(self.contexts)

    def send_and_receive(self, messages, timeout):
        in_order = sorted(messages, key=lambda message: message.metadata.dst_node_id)
        replies = [self.answer(copy.deepcopy(message)) for message in in_order]
        self.replies += replies
        return replies

    def answer(self, message):
        try:
            return self.app(message, self.contexts[message.metadata.dst_node_id])
        except (InputError, RadioError) as error:
            return self.flower.Message(self.flower.Error(0, str(error)), reply_to=message)

    def train(self, strategy, **options):
        model = {name: np.ones(3) for name in ("body", "head")}
        return self.run(strategy(fraction_evaluate=0.0, **options), model)

    def run(self, strategy, model, rounds=1):
        return strategy.start(self, self.record(model), rounds)


def arrays_in(record):
    return {name: array.numpy() for name, array in record.items()}


def radios(*devices):
    return [{"aircomp-device": device, "aircomp-profile": "4user"} for device in devices]


class Air(Client):
    """A daemon and every node's radio in one. It rounds nothing, and a frame has three values."""

    def __init__(self):
        self.state = {"mode": "rounds", "source": "driver=uhd"}
        self.unplugged = set()
        self.strangers = {}
        """By device number: the frames that something else sends under it."""
        self.lost = {}
        """By device: its frames that never arrive."""
        self.deliveries = {}
        """By device: how its radio's account of the round differs from the usual."""
        self.later = {}
        """By device: how many rounds on the air come before its group's."""
        self.round_id, self.heard, self._sent, self._started = 0, {}, {}, []

    def open_radio(self, profile, device):
        if device in self.unplugged:
            raise RadioError("unplugged")
        return contextlib.nullcontext(_Radio(self, device))

    def transmit(self, device, vector):
        usual = Delivery(
            round_id=self.round_id + self.later.get(device, 0), scale=1.0, frames_sent=1
        )
        delivery = replace(usual, **self.deliveries.get(device, {}))
        if delivery == usual:
            self._sent[device] = vector
        return delivery

    def status(self):
        return self.state

    def start_round(self, devices, length, scale, value_bits=None):
        self.devices, self.length, self.value_bits = devices, length, value_bits
        self._started.append(devices)
        return {"id": str(len(self._started) - 1)}

    def wait(self, id):
        return {"id": id, "file": "round.npz", "statistics": {"air_seconds": 1.0}}

    def aggregate(self, id):
        self.devices = self._started[int(id)]
        self.heard = {d: self._sent.pop(d) for d in self.devices if d in self._sent}
        contributed = np.zeros((-(-self.length // 3), len(self.devices)), np.bool_)
        for column, device in enumerate(self.devices):
            contributed[:, column] = device in self.heard
            contributed[self.lost.get(device, []), column] = False
            contributed[self.strangers.get(device, []), column] = True
        vectors = dict.fromkeys(self.strangers, np.full(self.length, -0.9)) | self.heard
        aggregate = triggered_aggregate(vectors, self.devices, contributed, 3)
        self.round_id += 1
        return replace(aggregate, round_id=self.round_id - 1)


class _Radio:
    def __init__(self, air, device):
        self._air, self._device = air, device

    def send(self, vector, timeout):
        return self._air.transmit(self._device, vector)
