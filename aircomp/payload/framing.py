"""Splits one device's vector into frames."""

from collections.abc import Iterator

import numpy as np

from aircomp.errors import InputError, require_integer
from aircomp.payload.hashing import mark_of
from aircomp.payload.layout import ROUND_NUMBERS, ROUND_TAGS, Header, Layout
from aircomp.payload.levels import require_value_bits
from aircomp.payload.quantizer import Vector, quantize, wire_scale
from aircomp.support.arrays import Ints

MAX_FRAMES = 2**24


def sendable_frame_count(length: int, layout: Layout, value_bits: int) -> int:
    if (frames := layout.frame_count(length, value_bits)) > MAX_FRAMES:
        raise InputError(f"the vector needs over {MAX_FRAMES} frames; raise frame.symbols")
    return frames


def split_vector(
    vector: Vector,
    *,
    layout: Layout,
    value_bits: int,
    scale: float,
    slot: int,
    round_id: int,
    group: int,
    seed: int | None,
    network: int = 0,
    round_tag: int = 0,
) -> Iterator[tuple[Header, Ints]]:
    """Each frame's header and levels. The arguments are checked now; frames are made on demand."""
    require_value_bits(vector, value_bits, "the vector", "set frame.value_bits to match")
    scale = wire_scale(scale)
    round_id = require_integer("the round number", round_id, 0, 2**63 - 1) % ROUND_NUMBERS
    group = require_integer("the group", group, 0, layout.groups - 1)
    round_tag = require_integer("the round tag", round_tag, 0, ROUND_TAGS - 1)
    entropy = None if seed is None else require_integer("the seed", seed, 0, 2**63 - 1)
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(round_id, group, slot)))
    frames = sendable_frame_count(len(vector), layout, value_bits)
    capacity = layout.values_per_frame(value_bits)
    identity = (network, round_tag, (mark_of(vector),)) if layout.has_identity else ()

    def frame(index: int) -> tuple[Header, Ints]:
        values = vector[index * capacity : (index + 1) * capacity]
        levels, clipped = quantize(values, scale, value_bits, rng)
        header = Header(
            value_bits, (slot,), round_id, group, index, len(vector), scale, clipped, *identity
        )
        return header, levels

    return map(frame, range(frames))
