"""FedAvg whose mean crosses a simulated link."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAvg

from aircomp.errors import require_instance
from aircomp.learning.aggregator import Aggregator
from aircomp.learning.flower.records import arrays_of, model_in, part_of, record_of, samples_in
from aircomp.mac.adaptive.conductor import GroupChoice
from aircomp.profile.schema import LAYERS


class AirFedAvg(FedAvg):
    """Takes FedAvg's arguments, and the `aggregator` whose link the replies go through.

    Clients need no change. The default is four users' waveforms at 12 dB.
    """

    def __init__(self, *args: Any, aggregator: Aggregator | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._aggregator = Aggregator() if aggregator is None else aggregator
        require_instance(self._aggregator, Aggregator, "Aggregator('digital', snr_db=12)")
        self._start = ArrayRecord()
        self.groups: dict[int, tuple[GroupChoice, ...]] = {}
        """By round: which nodes sent together, and how, if the link chose that."""

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        self._start = arrays
        return super().configure_train(server_round, arrays, config, grid)

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        valid, _ = self._check_and_log_replies(replies, is_train=True)
        if not valid:
            return None, None
        # In a fixed order, so that the groups do not depend on who answered first.
        valid.sort(key=lambda reply: reply.metadata.src_node_id)
        contents = {reply.metadata.src_node_id: reply.content for reply in valid}
        models, samples = {}, {}
        for node, content in contents.items():
            models[node] = model_in(content, f"the reply of node {node}")
            samples[node] = samples_in(content, self.weighted_by_key, f"the reply of node {node}")
        start = part_of(arrays_of(self._start), next(iter(models.values())))
        result = self._aggregator.aggregate(
            models, samples, start=start or None, round_id=server_round
        )
        metrics = self.train_metrics_aggr_fn(list(contents.values()), self.weighted_by_key)
        metrics["air-seconds"], metrics["values-lost"] = result.air_seconds, result.values_lost
        metrics["frames-sent"], metrics["frames-failed"] = result.frames_sent, result.frames_failed
        self.groups[server_round] = groups = result.groups
        if groups:
            metrics["group-devices"] = [len(group.devices) for group in groups]
            metrics["group-bits"] = [LAYERS[g.modulation] * float(Fraction(g.rate)) for g in groups]
        return record_of(result.model), metrics
