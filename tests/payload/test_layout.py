import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aircomp.payload.framing import split_vector
from aircomp.payload.hashing import fmix32, mark_of
from aircomp.payload.layout import HeaderError
from aircomp.phy.uplink import frame_shape
from tests.helpers import ROOT, SHORT_LAYOUT, header_for, reference_data, summed_frame


def test_fmix32_matches_murmurhash3():
    # MurmurHash3_x86_32 of the empty string is the finalizer of its seed.
    assert fmix32([0, 1, 0xFFFFFFFF]).tolist() == [0, 0x514E28B7, 0x81F16F39]


def test_source_bits_match_the_independent_transmitter():
    sent = json.loads(reference_data("uplink/clean_slot1_of_2.json").read_text())
    fields = {name: sent[name] for name in ("round_id", "group", "index", "scale", "clipped")}
    header = header_for(sent["slot"], length=sent["total"], **fields)
    bits = frame_shape(2, 513).layout.pack(header, np.array(sent["levels"]))
    assert "".join(map(str, bits)) == sent["source_bits"]


@given(
    slots=st.sets(st.integers(0, 7), min_size=1),
    value_bits=st.integers(1, 16),
    round_id=st.integers(0, 2**16 - 1),
    group=st.integers(0, 255),
    length=st.integers(1, 2**32 - 1),
    scale=st.floats(2.0**-100, 2.0**100, width=32),
    clipped=st.integers(0, 70000),
)
def test_a_sum_of_frames_reads_as_the_sum_of_their_fields(slots, clipped, **same):
    slots = tuple(sorted(slots))
    sum_bits, levels = summed_frame(np.random.default_rng(0), slots, clipped=clipped, **same)
    assert SHORT_LAYOUT.sum_check_holds(sum_bits)
    header = SHORT_LAYOUT.read_header(sum_bits)
    assert header == header_for(0, slots=slots, clipped=len(slots) * min(clipped, 65535), **same)
    np.testing.assert_array_equal(
        SHORT_LAYOUT.read_level_sums(sum_bits, header), levels.sum(axis=0)
    )


def test_every_single_error_before_the_tail_fails_the_check():
    sum_bits, _ = summed_frame(np.random.default_rng(0), (0, 1, 2, 3))
    for position in range(len(sum_bits) - 8):
        for change in range(1, 5):
            damaged = sum_bits.copy()
            damaged[position] = (damaged[position] + change) % 5
            assert not SHORT_LAYOUT.sum_check_holds(damaged)


@pytest.mark.parametrize(
    ("field", "value"),
    [("scale", 0.25), ("round_id", 8), ("group", 1), ("length", 41), ("value_bits", 7)],
)
def test_devices_that_disagree_are_caught_although_the_check_holds(field, value):
    rng = np.random.default_rng(0)
    sum_bits = summed_frame(rng, (0,))[0] + summed_frame(rng, (1,), **{field: value})[0]
    assert SHORT_LAYOUT.sum_check_holds(sum_bits)
    with pytest.raises(HeaderError, match=f"disagree on the header field '{field}'"):
        SHORT_LAYOUT.read_header(sum_bits)


@pytest.mark.parametrize(
    ("slots", "changes", "message"),
    [
        ((1, 1), {}, "two devices used one slot"),
        ((0,), {"scale": float("nan")}, "scale"),
        ((0,), {"scale": -1.0}, "scale"),
        ((0,), {"index": 1}, "past the end"),
        ((0,), {"length": 0}, "past the end"),
    ],
)
def test_impossible_headers_are_refused(slots, changes, message):
    with pytest.raises(HeaderError, match=message):
        SHORT_LAYOUT.read_header(summed_frame(np.random.default_rng(0), slots, **changes)[0])


def test_all_zeros_and_other_versions_are_no_frame():
    with pytest.raises(HeaderError, match="empty"):
        SHORT_LAYOUT.read_header(np.zeros(648, np.uint8))
    bits, _ = summed_frame(np.random.default_rng(0), (0,))
    bits[:4] = 0, 0, 1, 0
    with pytest.raises(HeaderError, match="version 1"):
        SHORT_LAYOUT.read_header(bits)


@given(
    slots=st.sets(st.integers(0, 7), min_size=1),
    network=st.integers(0, 2**16 - 1),
    round_tag=st.integers(0, 2**32 - 1),
)
def test_a_version_2_sum_keeps_each_devices_mark(slots, **same):
    slots, layout = tuple(sorted(slots)), frame_shape(8, 27, 2).layout
    sum_bits, levels = summed_frame(np.random.default_rng(0), slots, layout, **same)
    assert layout.sum_check_holds(sum_bits)
    header = layout.read_header(sum_bits)
    assert header == header_for(0, slots=slots, marks=tuple(0xC0FFEE00 + s for s in slots), **same)
    np.testing.assert_array_equal(layout.read_level_sums(sum_bits, header), levels.sum(axis=0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({150: 1}, "disagree on the header field 'network'"),
        ({191: 1}, "disagree on the header field 'round_tag'"),
        ({192: 2}, "mark field of another slot"),
        ({192 + 64: 1}, "mark field of another slot"),
        ({9: 0, 11: 1}, "a slot that the frame does not have"),
        ({2: 0, 3: 2}, "not air interface version 2"),
    ],
)
def test_impossible_version_2_headers_are_refused(changes, message):
    layout = frame_shape(3, 27, 2).layout
    bits, _ = summed_frame(np.random.default_rng(0), (0, 1), layout)
    bits[list(changes)] = list(changes.values())
    with pytest.raises(HeaderError, match=message):
        layout.read_header(bits)


def test_a_mark_follows_the_values_and_nothing_else():
    vector = np.random.default_rng(0).integers(-3, 4, 70_000)
    alike = [vector, vector.astype(np.int8), vector.astype(">f4"), -np.float64(-vector)]
    assert len({mark_of(same) for same in [*alike, np.repeat(vector, 2)[::2]]}) == 1
    others = [vector + (np.arange(len(vector)) == place) for place in (0, 65_535, 69_999)]
    assert len({mark_of(other) for other in [vector, *others, vector * 1e300]}) == 5


def test_version_2_packs_the_example_in_the_docs():
    """Its checks were worked out from the page's formulas, with Python's own integers."""
    page = (ROOT / "docs/air-interface.md").read_text()
    lines = page[page.index("    27 40 0007") :].splitlines()[:5]
    *start, checks = (bytes.fromhex(line.strip().split("   ")[0]) for line in lines)
    layout, identity = frame_shape(2, 27, 2).layout, {"network": 5, "round_tag": 0xABCD}
    how = {"value_bits": 8, "scale": 1.0, "slot": 1, "round_id": 7, "group": 0, "seed": None}
    (frame,) = split_vector(np.array([1, 0, -1]), layout=layout, **how, **identity)
    assert np.packbits(layout.pack(*frame)).tobytes() == b"".join(start) + bytes(38) + checks
