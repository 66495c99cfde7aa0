"""Private rounds with no air: the test decides which frames hold whom."""

import msgspec
import numpy as np

from aircomp.learning import RoundPlan, Update
from aircomp.learning.update import seeded_vector
from tests.learning.support import triggered_aggregate

FRAME = 100


def trained(devices, length=300, seed=0):
    rng = np.random.default_rng(seed)
    start = {"w": rng.normal(size=length).astype(np.float32), "b": np.ones(3), "n": np.int64(9)}
    return start, [
        {
            "w": start["w"] + rng.uniform(-1, 1, length).astype(np.float32),
            "b": start["b"] + rng.uniform(-1, 1, 3),
            "n": start["n"] + 12 * device,
        }
        for device in range(devices)
    ]


def planned(start, models, samples=None, group_size=None, min_group=None, **coding):
    updates = [
        Update(model, n, start=start, device=d, private=True, min_group=min_group, **coding)
        for d, (model, n) in enumerate(zip(models, samples or [1] * len(models), strict=True))
    ]
    reports = {device: update.report for device, update in enumerate(updates)}
    return updates, RoundPlan(reports, start, private=True, group_size=group_size, **coding)


def round_of(plan, updates, group, lost=(), first_sends=None):
    """`lost` holds (frames, device), where frames may be a slice."""
    contributed = np.ones((-(-plan.length // FRAME), len(group)), bool)
    for frames, device in lost:
        contributed[frames, group.index(device)] = False
    vectors = {d: seeded_vector(updates[d], plan.scales, np.random.default_rng(d)) for d in group}
    if first_sends is not None:
        vectors[group[0]] = first_sends
    return triggered_aggregate(vectors, group, contributed, FRAME)


def edited(message, change):
    fields = msgspec.msgpack.decode(message)
    change(fields)
    return msgspec.msgpack.encode(fields)
