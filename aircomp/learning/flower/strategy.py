"""What both strategies share: all of FedAvg but the way that the mean is taken."""

from collections.abc import Iterable, Mapping
from typing import Any

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAvg

from aircomp.errors import InputError
from aircomp.learning.flower.combinations import refuse_need_of_each_model
from aircomp.learning.flower.records import LOG, arrays_of, record_of, samples_in
from aircomp.learning.tensors import Arrays

Outcome = tuple[ArrayRecord | None, MetricRecord | None]


class LinkedFedAvg(FedAvg):
    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        refuse_need_of_each_model(cls)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._start: Arrays = {}

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        self._start = arrays_of(arrays)
        return super().configure_train(server_round, arrays, config, grid)

    def _samples(self, replies: list[Message]) -> dict[int, float]:
        """By node. Empty if there is nothing to average."""
        samples = {}
        for reply in replies:
            node = reply.metadata.src_node_id
            samples[node] = count = samples_in(reply.content, self.weighted_by_key, f"node {node}")
            if not 0 <= count <= 1e18:
                raise InputError(f"node {node} has {count!r} samples; give a number from 0 to 1e18")
        if samples and not any(samples.values()):
            LOG.warning("Every node's %s is 0, so the model stays.", self.weighted_by_key)
            return {}
        return samples

    def _conclude(
        self, server_round: int, replies: list[Message], mean: Arrays, costs: Mapping[str, Any]
    ) -> Outcome:
        """A later base class, such as FedAdam, is given the mean as every node's model."""
        arrays: ArrayRecord | None = record_of(mean)
        following: Any = super().aggregate_train
        if following.__func__ is FedAvg.aggregate_train:
            contents = [reply.content for reply in replies]
            metrics = self.train_metrics_aggr_fn(contents, self.weighted_by_key)
        else:
            for reply in replies:
                records: dict[str, Any] = {self.arrayrecord_key: arrays}
                reply.content = RecordDict(records | dict(reply.content.metric_records))
            arrays, metrics = following(server_round, replies)
        return arrays, MetricRecord({**(metrics or {}), **costs})
