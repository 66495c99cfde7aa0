"""FedAvg whose mean crosses a simulated link."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from flwr.app import Message

from aircomp.errors import require_instance
from aircomp.learning.aggregator import Aggregation, Aggregator
from aircomp.learning.baseline import blank_like
from aircomp.learning.flower.outline import (
    Outline,
    as_floats,
    exact_means,
    float_start,
    like_fedavg,
    require_alike,
)
from aircomp.learning.flower.records import model_in
from aircomp.learning.flower.strategy import LinkedFedAvg, Outcome
from aircomp.learning.tensors import Arrays
from aircomp.mac.adaptive.conductor import GroupChoice
from aircomp.profile.schema import LAYERS

_NOTHING_SENT = Aggregation(
    model={}, air_seconds=0.0, frames_sent=0, frames_failed=0, values_lost=0, missing=()
)


class AirFedAvg(LinkedFedAvg):
    """Takes FedAvg's arguments, and the `aggregator` whose link the replies go through.

    Clients need no change. The default is four users' waveforms at 12 dB.
    """

    def __init__(self, *args: Any, aggregator: Aggregator | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._aggregator = Aggregator() if aggregator is None else aggregator
        require_instance(self._aggregator, Aggregator, "Aggregator('digital', snr_db=12)")
        self.groups: dict[int, tuple[GroupChoice, ...]] = {}
        """By round: which nodes sent together, and how, if the link chose that."""

    def aggregate_train(self, server_round: int, replies: Iterable[Message]) -> Outcome:
        valid, _ = self._check_and_log_replies(replies, is_train=True)
        if not (samples := self._samples(valid)):
            return None, None
        models = {reply.metadata.src_node_id: model_in(reply.content, "a reply") for reply in valid}
        outlines = {node: Outline.of(model, self._start) for node, model in models.items()}
        require_alike(outlines)
        exact = exact_means(self._start, outlines, samples)
        start = _without(float_start(self._start, outlines.values()), exact)
        # In a fixed order, so that the groups do not depend on who answered first.
        floats = {node: as_floats(_without(models[node], exact)) for node in sorted(models)}
        for name in start.keys() - self._start.keys():
            blank = blank_like([model[name] for model in floats.values()])
            start[name] = blank.astype(start[name].dtype)
        result = _NOTHING_SENT
        if start:
            result = self._aggregator.aggregate(floats, samples, start=start, round_id=server_round)
        self.groups[server_round] = result.groups
        mean = like_fedavg(result.model, exact, outlines)
        return self._conclude(server_round, valid, mean, _costs(result))


def _without(model: Arrays, names: Arrays) -> Arrays:
    return {name: array for name, array in model.items() if name not in names}


def _costs(result: Aggregation) -> dict[str, Any]:
    costs: dict[str, Any] = {
        "air-seconds": result.air_seconds,
        "values-lost": result.values_lost,
        "frames-sent": result.frames_sent,
        "frames-failed": result.frames_failed,
    }
    if groups := result.groups:
        costs["group-devices"] = [len(group.devices) for group in groups]
        costs["group-bits"] = [LAYERS[g.modulation] * float(Fraction(g.rate)) for g in groups]
    return costs
