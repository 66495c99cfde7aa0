"""FedAvg whose clients send by radio, and whose mean comes from the daemon."""

import secrets
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, runtime_checkable

from flwr.app import ArrayRecord, ConfigRecord, Message, MessageType, RecordDict
from flwr.common.constant import ErrorCode
from flwr.serverapp import Grid

from aircomp.aggregation.aggregate import Aggregate
from aircomp.errors import InputError, require_seconds
from aircomp.learning.coding import BUILT_IN_QUANTIZER, checked_coding
from aircomp.learning.flower import answers, combinations
from aircomp.learning.flower.outline import (
    exact_means,
    float_start,
    like_fedavg,
    require_alike,
    unchanged_integers,
)
from aircomp.learning.flower.records import LOG, RADIO, fingerprint, radio_record
from aircomp.learning.flower.strategy import LinkedFedAvg, Outcome
from aircomp.learning.flower.witnessed import common_part, devices_in, only_from
from aircomp.learning.plan import RoundPlan, model_from_aggregates
from aircomp.learning.tensors import Arrays
from aircomp.profile.schema import SIMULATED

# How much longer than `wake_seconds` a device waits for its trigger, for each group.
_PATIENCE_SECONDS = 120.0
_NO_COSTS = {"air-seconds": 0.0, "values-lost": 0, "devices-missing": 0}


@runtime_checkable
class Daemon(Protocol):
    """What is needed of an `aircomp.Client`."""

    def status(self) -> dict[str, Any]: ...
    def start_round(
        self, devices: Iterable[int], length: int, scale: float, *, value_bits: int | None = None
    ) -> dict[str, Any]: ...
    def wait(self, id: str) -> dict[str, Any]: ...
    def aggregate(self, id: str) -> Aggregate: ...


class RadioFedAvg(LinkedFedAvg):
    """Takes FedAvg's arguments, and the `daemon` to ask. Every client needs `radio_mod`.

    The round on the air starts `wake_seconds` after the nodes were told to open their radios.
    `value_bits`, `rotate`, `error_feedback`, `quantizer`, `private` and `min_group` are as in
    `Aggregator`, and `group_size` as in `RoundPlan`; the nodes are told them.
    """

    def __init__(
        self,
        *args: Any,
        daemon: Daemon,
        wake_seconds: float = 15,
        value_bits: int | None = None,
        rotate: bool = False,
        error_feedback: bool = False,
        quantizer: str = BUILT_IN_QUANTIZER,
        private: bool = False,
        min_group: int | None = None,
        group_size: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        if not isinstance(daemon, Daemon):
            raise InputError(f"daemon must be an aircomp.Client, not {repr(daemon)[:60]}")
        self._daemon, self._wake_seconds = daemon, require_seconds("wake_seconds", wake_seconds)
        self._coding = checked_coding(
            value_bits,
            rotate,
            error_feedback,
            private=private,
            min_group=min_group,
            group_size=group_size,
            quantizer=quantizer,
        )
        self._grid: Grid
        self._round_name = ""
        """Random, since another run counts its rounds from 1 too."""
        self._awaits_replies = False

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        combinations.refuse_clipping_on_the_server()
        _require_real_rounds(self._daemon.status())  # before the training, not after it
        if self._awaits_replies and combinations.is_noise_added_for_all_nodes():
            LOG.warning("The last round was skipped. If a mod failed, %s.", combinations.MOD_ORDER)
        self._grid, self._round_name, self._awaits_replies = grid, secrets.token_hex(8), True
        messages = list(super().configure_train(server_round, arrays, config, grid))
        coding = self._coding
        order: dict[str, Any] = {
            "round": self._round_name,
            "weighted-by": self.weighted_by_key,
            "rotate": coding.rotate,
            "feedback": coding.error_feedback,
            "quantizer": coding.quantizer,
            "min-group": coding.privacy.min_group if coding.privacy else 0,
        }
        for message in messages:
            message.content[RADIO] = ConfigRecord(order)
        return messages

    def aggregate_train(self, server_round: int, replies: Iterable[Message]) -> Outcome:
        combinations.refuse_clipping_on_the_server()
        self._awaits_replies = False
        if not (valid := self._answers_among(replies)):
            return None, None
        by_device = answers.by_device(valid)
        answers.refuse_as_fedavg_would(valid, self.weighted_by_key)
        if not (samples := self._samples(valid)):
            return None, None
        outlines = {r.metadata.src_node_id: answers.outline_in(r, self._start) for r in valid}
        require_alike(outlines)
        first = next(iter(outlines.values()))
        if not first.shapes:
            return self._conclude(server_round, valid, {}, _NO_COSTS)

        has_outlines = any("dtypes" in radio_record(reply.content) for reply in valid)
        if has_outlines:
            start = float_start(self._start, outlines.values())
        else:
            start = {name: self._start[name] for name in first.shapes}
        if not (heard := self._mean_by_radio(by_device, start)):
            return None, None
        mean, costs = heard
        if self._coding.privacy:
            mean = like_fedavg(mean, unchanged_integers(self._start, mean, outlines), outlines)
        elif has_outlines:
            mean = like_fedavg(mean, exact_means(self._start, outlines, samples), outlines)
        return self._conclude(server_round, valid, mean, costs)

    def _answers_among(self, replies: Iterable[Message]) -> list[Message]:
        valid, failed = self._check_and_log_replies(replies, is_train=True, validate=False)
        if any(reply.error.code == ErrorCode.MOD_FAILED_PRECONDITION for reply in failed):
            LOG.warning("A mod failed on a node; %s.", combinations.MOD_ORDER)
        current, sent_out = [], fingerprint(self._start)
        for reply in valid:
            node, answer = reply.metadata.src_node_id, radio_record(reply.content)
            if answer.get("round", self._round_name) != self._round_name:
                LOG.warning("Node %d answered another round, and is left out.", node)
            elif answer.get("start", sent_out) != sent_out:
                raise InputError(
                    f"node {node} was given another model than this round's, and only changes go "
                    f"on the air; send every node the same, and {combinations.MOD_ORDER}"
                )
            else:
                current.append(reply)
        return current

    def _mean_by_radio(
        self, by_device: dict[int, Message], start: Arrays
    ) -> tuple[Arrays, dict[str, Any]] | None:
        """And what it cost. None if nothing of use arrived."""
        reports = {d: radio_record(reply.content)["report"] for d, reply in by_device.items()}
        coding = self._coding
        plan = RoundPlan(
            reports,
            start,
            value_bits=coding.value_bits,
            rotate=coding.rotate,
            quantizer=coding.quantizer,
            private=bool(coding.privacy),
            group_size=coding.privacy.group_size if coding.privacy else None,
        )
        if not plan.devices:
            LOG.warning("Too few nodes have a new update for a private group, so the model stays.")
            return None
        nodes = {device: by_device[device].metadata.src_node_id for device in plan.devices}
        rounds, receipts = self._run_rounds(plan, list(nodes.values()))
        receipts = {device: receipts[node] for device, node in nodes.items() if node in receipts}
        needs_everyone = combinations.is_noise_added_for_all_nodes()
        own = []
        for ended in rounds:
            if ended["file"]:
                heard = self._daemon.aggregate(ended["id"])
                own.append(
                    only_from(heard, self._senders(heard, receipts), all_asked=needs_everyone)
                )
            else:
                LOG.warning("Nothing arrived by radio: %s", ended["problem"])
        if needs_everyone:
            own = common_part(own) if len(own) == len(rounds) else []
        if not (own := [aggregate for aggregate in own if aggregate.count.any()]):
            LOG.warning("No frame holds the right nodes, so the model stays.")
            return None
        model, values_lost = model_from_aggregates(plan, own)
        return model, {
            "air-seconds": sum(e["statistics"]["air_seconds"] for e in rounds if e["file"]),
            "values-lost": values_lost,
            "devices-missing": len(set(plan.devices).difference(*map(devices_in, own))),
        }

    def _senders(self, heard: Aggregate, receipts: dict[int, dict[str, Any]]) -> set[int]:
        """`receipts` is by device."""
        senders = {device for device, receipt in receipts.items() if self._is_for(receipt, heard)}
        for device in sorted(devices_in(heard) - senders):
            LOG.warning(
                "Device %d was heard, but its node did not confirm sending in that round, so its "
                "frames are dropped. Check that nothing else answers under its number.",
                device,
            )
        return senders

    def _is_for(self, receipt: dict[str, Any], heard: Aggregate) -> bool:
        if not receipt:
            return True  # the first release's nodes say only that they sent
        rounds = receipt["round"], receipt["air-round"]
        return rounds == (self._round_name, heard.round_id) and receipt["frames-sent"] > 0

    def _run_rounds(
        self, plan: RoundPlan, nodes: list[int]
    ) -> tuple[list[dict[str, Any]], dict[int, dict[str, Any]]]:
        """The daemon's word on each group's round, and that of each node that sent.

        A node cannot say that it listens: its one reply comes after it has sent.
        """

        def trigger() -> list[dict[str, Any]]:
            time.sleep(self._wake_seconds)
            bits = {"value_bits": plan.value_bits} if plan.value_bits else {}
            return [
                self._daemon.wait(self._daemon.start_round(group, plan.length, 1.0, **bits)["id"])
                for group in plan.groups
            ]

        timeout = self._wake_seconds + _PATIENCE_SECONDS * len(plan.groups)
        order = ConfigRecord({"round": self._round_name, "scales": plan.scales, "timeout": timeout})
        messages = self._construct_messages(RecordDict({RADIO: order}), nodes, MessageType.TRAIN)
        receipts = {}
        with ThreadPoolExecutor(1) as pool:
            ended = pool.submit(trigger)
            for reply in self._grid.send_and_receive(messages, timeout=2 * timeout):
                node = reply.metadata.src_node_id
                if reply.has_error():
                    LOG.warning("Node %d did not send: %s", node, reply.error.reason)
                else:
                    receipts[node] = radio_record(reply.content)
            return ended.result(), receipts


def _require_real_rounds(status: dict[str, Any]) -> None:
    if status.get("source") == SIMULATED:
        raise InputError(
            "this daemon's radio is simulated, so it hears its own test devices and never the "
            "nodes; give its profile a radio.device, or simulate the link with AirFedAvg"
        )
    if (mode := status.get("mode", "rounds")) != "rounds":
        raise InputError(
            f"this daemon is in {mode} mode, and cannot call the nodes; start it without "
            "--replay or --mode passive, with a radio.tx_gain in its profile"
        )
