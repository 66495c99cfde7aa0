"""FedAvg whose clients send by radio, and whose mean comes from the daemon."""

import logging
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, runtime_checkable

from flwr.app import ArrayRecord, ConfigRecord, Message, MessageType, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAvg

from aircomp.aggregation.aggregate import Aggregate
from aircomp.errors import InputError, require_seconds
from aircomp.learning.coding import checked_coding
from aircomp.learning.flower.records import RADIO, arrays_of, part_of, radio_record, record_of
from aircomp.learning.plan import RoundPlan

_LOG = logging.getLogger("flwr")  # so that it shows in the run's log

# How much longer than `wake_seconds` a device waits for its trigger.
_PATIENCE_SECONDS = 120.0


@runtime_checkable
class Daemon(Protocol):
    """What is needed of an `aircomp.Client`."""

    def status(self) -> dict[str, Any]: ...
    def start_round(
        self, devices: Iterable[int], length: int, scale: float, *, value_bits: int | None = None
    ) -> dict[str, Any]: ...
    def wait(self, id: str) -> dict[str, Any]: ...
    def aggregate(self, id: str) -> Aggregate: ...


class RadioFedAvg(FedAvg):
    """Takes FedAvg's arguments, and the `daemon` to ask. Every client needs `radio_mod`.

    The round on the air starts `wake_seconds` after the nodes were told to open their radios.
    `value_bits`, `rotate` and `error_feedback` are as in `Aggregator`; the nodes are told them.
    """

    def __init__(
        self,
        *args: Any,
        daemon: Daemon,
        wake_seconds: float = 15,
        value_bits: int | None = None,
        rotate: bool = False,
        error_feedback: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        if not isinstance(daemon, Daemon):
            raise InputError(f"daemon must be an aircomp.Client, not {repr(daemon)[:60]}")
        self._daemon, self._wake_seconds = daemon, require_seconds("wake_seconds", wake_seconds)
        self._coding = checked_coding(value_bits, rotate, error_feedback)
        self._grid: Grid
        self._start = ArrayRecord()

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        self._daemon.status()  # an absent daemon is an error before the training, not after it
        self._start, self._grid = arrays, grid
        messages = list(super().configure_train(server_round, arrays, config, grid))
        _, rotate, error_feedback = self._coding
        for message in messages:
            message.content[RADIO] = ConfigRecord(
                {"weighted-by": self.weighted_by_key, "rotate": rotate, "feedback": error_feedback}
            )
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        valid, _ = self._check_and_log_replies(replies, is_train=True, validate=False)
        if not valid:
            return None, None
        by_device = _by_device(valid)
        answers = {device: radio_record(reply.content) for device, reply in by_device.items()}
        start = part_of(arrays_of(self._start), radio_record(valid[0].content)["tensors"])
        reports = {device: answer["report"] for device, answer in answers.items()}
        value_bits, rotate, _ = self._coding
        plan = RoundPlan(reports, start, value_bits=value_bits, rotate=rotate)
        if not plan.devices:
            return None, None

        ended = self._run_round(plan, [by_device[d].metadata.src_node_id for d in plan.devices])
        if not ended["file"]:
            _LOG.warning("Nothing arrived by radio, so the model stays: %s", ended["problem"])
            return None, None
        model = plan.apply(self._daemon.aggregate(ended["id"]))
        metrics = self.train_metrics_aggr_fn([r.content for r in valid], self.weighted_by_key)
        metrics["air-seconds"] = ended["statistics"]["air_seconds"]
        metrics["values-lost"] = ended["values_missing"]
        metrics["devices-missing"] = len(ended["missing_devices"])
        return record_of(model), metrics

    def _run_round(self, plan: RoundPlan, nodes: list[int]) -> dict[str, Any]:
        """A node cannot say that it listens: its one reply comes after it has sent."""

        def trigger() -> dict[str, Any]:
            time.sleep(self._wake_seconds)
            bits = {"value_bits": plan.value_bits} if plan.value_bits else {}
            started = self._daemon.start_round(plan.devices, plan.length, 1.0, **bits)
            return self._daemon.wait(started["id"])

        timeout = self._wake_seconds + _PATIENCE_SECONDS
        order = RecordDict({RADIO: ConfigRecord({"scales": plan.scales, "timeout": timeout})})
        messages = self._construct_messages(order, nodes, MessageType.TRAIN)
        with ThreadPoolExecutor(1) as pool:
            ended = pool.submit(trigger)
            for reply in self._grid.send_and_receive(messages, timeout=2 * timeout):
                if reply.has_error():
                    node = reply.metadata.src_node_id
                    _LOG.warning("Node %d did not send: %s", node, reply.error.reason)
            return ended.result()


def _by_device(replies: list[Message]) -> dict[int, Message]:
    by_device: dict[int, Message] = {}
    for reply in replies:
        node, device = reply.metadata.src_node_id, radio_record(reply.content).get("device")
        if device is None:
            raise InputError(f"node {node} has no radio_mod; use ClientApp(mods=[radio_mod])")
        if device in by_device:
            raise InputError(
                f"nodes {by_device[device].metadata.src_node_id} and {node} are both device "
                f"{device}; give each its own aircomp-device"
            )
        by_device[device] = reply
    return dict(sorted(by_device.items()))
