"""Federated averaging over a simulated link."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aircomp.errors import InputError, require_instance, require_integer
from aircomp.learning.baseline import blank_like
from aircomp.learning.coding import Coding
from aircomp.learning.heard import Heard
from aircomp.learning.links import SimulatedLink, make_link
from aircomp.learning.links.digital import MAX_DEVICES
from aircomp.learning.links.settings import link_settings
from aircomp.learning.plan import RoundPlan, model_from_groups, needs_air
from aircomp.learning.privacy.history import History
from aircomp.learning.tensors import (
    Arrays,
    State,
    as_arrays,
    layout_of,
    require_same_layout,
    shaped_like,
)
from aircomp.learning.update import Update, fingerprint_of, seeded_vector, warn_of_repeat
from aircomp.mac.adaptive.conductor import GroupChoice

MAX_VALUES = 2**32 - 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Aggregation:
    model: dict[str, Any]
    """The weighted mean, with the names, types and shapes that went in."""
    air_seconds: float
    frames_sent: int
    """Retransmissions and repeats included."""
    frames_failed: int
    """Transmissions that were not detected, or whose sum was wrong. Analog links cannot tell."""
    values_lost: int
    """Values that no device's update reached."""
    missing: tuple[Hashable, ...]
    """Devices that gave no model or had no samples; or under `private`, could join no group."""
    groups: tuple[GroupChoice, ...] = ()
    """Who sent together, and how, if the link chose that."""


class Aggregator:
    """Averages the devices' models over the simulated `link`. docs/learning.md has the settings."""

    def __init__(self, link: str = "digital", *, seed: int = 0, **settings: object) -> None:
        self._seed = require_integer("the seed", seed, 0, 2**63 - 1)
        checked = link_settings({"link": link, **settings})
        self._link, self._coding = make_link(checked, self._seed), checked.coding
        self._residuals: dict[Hashable, Arrays] = {}
        self._history, self._next_round = History(), 0

    def aggregate(
        self,
        models: Mapping[Any, State | None] | Iterable[State | None],
        samples: Mapping[Any, float] | Iterable[float] | None = None,
        *,
        start: State | None = None,
        round_id: int | None = None,
    ) -> Aggregation:
        """The mean of `models`, weighted by `samples`. Both are lists, or dicts by device.

        A model of None is a missing device. Devices send their difference from `start`, the model
        they began with; without it they send `models` as they are. The seed and `round_id`, which
        counts up by itself, fix every random draw but the masks of `private`.
        """
        given = _by_device(models, "a list with one state_dict for each device")
        counts = dict.fromkeys(given, 1) if samples is None else _counts(samples, given)
        round_id = self._next_round if round_id is None else round_id
        round_id = require_integer("the round number", round_id, 0, 2**63 - 1)
        rng = np.random.default_rng([self._seed, round_id])
        result = aggregate_over(
            self._link, given, counts, start, rng, self._coding, self._residuals, self._history
        )
        self._next_round = round_id + 1
        return result


def aggregate_over(
    link: SimulatedLink,
    models: Mapping[Any, State | None],
    samples: Mapping[Any, Any],
    start: State | None,
    rng: np.random.Generator,
    coding: Coding,
    residuals: dict[Hashable, Arrays],
    history: History | None = None,
) -> Aggregation:
    """Plays both sides of a round: the server learns only the reports and what `link` delivers.

    Under error feedback, the devices keep their `residuals` up to date, and under `private` their
    `history`.
    """
    present = {device: model for device, model in models.items() if model is not None}
    privacy, history = coding.privacy, history or History()
    is_blank, start = start is None, _zeros_like(present) if start is None else start
    updates = {
        device: Update(
            model,
            samples[device],
            start=start,
            device=device,
            rotate=coding.rotate,
            residual=residuals.get(device, {}) if coding.error_feedback else None,
            private=bool(privacy),
            min_group=privacy.min_group if privacy else None,
            quantizer=coding.quantizer,
        )
        for device, model in present.items()
    }
    reports = {device: update.report for device, update in updates.items()}
    offers = {d: (fingerprint_of(u), float(samples[d])) for d, u in updates.items() if privacy}
    for device in history.repeats_in(offers):
        warn_of_repeat(f"device {device}")
        del reports[device]
    plan = RoundPlan(
        reports,
        start,
        value_bits=coding.value_bits,
        rotate=coding.rotate,
        seed=int(rng.integers(2**63)) if coding.is_seeded else 0,
        private=bool(privacy),
        group_size=privacy.group_size if privacy else None,
        quantizer=coding.quantizer,
    )
    if privacy and is_blank and not plan.devices:
        raise InputError(
            f"a private group needs {privacy.min_group} devices with an update that they have not "
            "sent before; give more, or pass `start` to keep the last model in such a round"
        )
    if plan.length > MAX_VALUES:
        raise InputError(f"the model is over the limit of {MAX_VALUES} values; send it in parts")
    costs, choices = np.zeros(3), list[GroupChoice]()
    link.expect(list(models))

    def groups() -> Iterator[Heard]:
        for senders in plan.groups if needs_air(plan) else ():
            for first in range(0, len(senders), link.slots):
                devices = senders[first : first + link.slots]
                heard = link.send(
                    {d: seeded_vector(updates[d], plan.scales, rng) for d in devices}, rng
                )
                costs[:] += heard.air_seconds, heard.frames_sent, heard.frames_failed
                choices.extend(heard.groups)
                yield Heard(
                    devices, heard.mean, heard.count, heard.contributed, heard.values_per_frame
                )

    model, values_lost = model_from_groups(plan, groups())
    if privacy:
        history.note(offers, plan.devices)
    if coding.error_feedback:
        residuals.update((device, updates[device].residual) for device in plan.devices)
    return Aggregation(
        model=model,
        air_seconds=float(costs[0]),
        frames_sent=int(costs[1]),
        frames_failed=int(costs[2]),
        values_lost=values_lost,
        missing=tuple(device for device in models if device not in plan.devices),
        groups=tuple(choices),
    )


def _by_device(items: Any, example: str) -> dict[Hashable, Any]:
    require_instance(items, Iterable, example)
    by_device = dict(items) if isinstance(items, Mapping) else dict(enumerate(items))
    if len(by_device) > MAX_DEVICES:
        raise InputError(f"{len(by_device)} devices are over the limit of {MAX_DEVICES}; use fewer")
    return by_device


def _counts(samples: Any, models: dict[Hashable, State | None]) -> dict[Hashable, Any]:
    counts = _by_device(samples, "a list with one sample count for each device")
    if isinstance(samples, Mapping):
        for device, model in models.items():
            if model is not None and device not in counts:
                raise InputError(f"device {device} has no sample count; give one for each model")
        return counts
    if len(counts) != len(models):
        raise InputError(
            f"there are {len(models)} models but {len(counts)} sample counts; give one for each"
        )
    return dict(zip(models, counts.values(), strict=True))


def _zeros_like(models: dict[Hashable, State]) -> State:
    if not models:
        raise InputError(
            "no device gave a model; pass `start` to keep the last one in such a round"
        )
    first, *others = models
    arrays = {d: as_arrays(model, f"device {d}", finite=False) for d, model in models.items()}
    for device in others:
        found, expected = layout_of(arrays[device]), layout_of(arrays[first])
        require_same_layout(found, f"device {device}", expected, f"device {first}")
    return {
        name: shaped_like(blank_like([each[name] for each in arrays.values()]), tensor)
        for name, tensor in models[first].items()
    }
