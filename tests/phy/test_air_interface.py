"""docs/air-interface.md against `transmit`."""

import hashlib
import re

import numpy as np
import pytest

from aircomp import LdpcCode, load_profile, transmit
from aircomp.phy.transmitter import frame_waveform, shape_of
from tests.helpers import ROOT, header_for, version_2
from tests.phy.documented_transmitter import Device

PAGE = (ROOT / "docs" / "air-interface.md").read_text()
EXAMPLE = {
    "value_bits": 8,
    "scale": 1,
    "round_id": 7,
    "group": 0,
    "network": 5,
    "round_tag": 0xABCD,
}
EXAMPLE_DEVICES = Device(2, 2, 27, "bpsk", "1/2", slot=1), Device(2, 2, 162, "16qam", "3/4", slot=1)


def transmitted(device, vector, value_bits, network, **fields):
    names = "version", "slots", "symbols", "modulation", "rate"
    settings = {f"frame.{name}": getattr(device, name) for name in names}
    settings |= {"frame.value_bits": value_bits, "mac.network": network}
    return list(transmit(vector, load_profile("1user", settings), slot=device.slot, **fields))


@pytest.mark.parametrize(
    ("device", "value_bits", "length", "frames"),
    [
        (Device(1, 3, 54, "bpsk", "1/2", slot=2), 8, 150, 2),
        (Device(2, 8, 135, "bpsk", "1/2", slot=7), 16, 170, 1),
        (Device(2, 5, 162, "bpsk", "5/6", slot=0), 7, 800, 1),
        (Device(2, 4, 54, "qpsk", "2/3", slot=3), 2, 1600, 2),
        (Device(2, 2, 81, "16qam", "3/4", slot=1), 8, 1400, 1),
        (Device(2, 1, 54, "64qam", "5/6", slot=0), 11, 1100, 1),
    ],
)
def test_the_page_is_enough_to_write_the_transmitter(device, value_bits, length, frames):
    half = 2 ** (value_bits - 1) - 1  # as the scale, it puts whole numbers on levels
    vector = np.random.default_rng(0).integers(-half - 2, half + 3, length).astype(float).tolist()
    fields = {"value_bits": value_bits, "scale": half, "round_id": 70_000, "group": 3}
    fields |= {"network": 0xBEEF, "round_tag": 0xFEDCBA98}
    expected = [device.waveform(bits) for bits in device.source_bits(vector, **fields)]
    assert len(expected) == frames
    np.testing.assert_allclose(transmitted(device, vector, **fields), expected, atol=1e-5)


def test_a_repeat_differs_only_in_its_cover():
    device, profile = Device(2, 2, 27, "bpsk", "1/2", slot=1, repeat=3), version_2(2, 27)
    header, levels = header_for(1, marks=(9,)), np.arange(40)
    expected = device.waveform(shape_of(profile).layout.pack(header, levels))
    np.testing.assert_allclose(
        frame_waveform(header, levels, profile, repeat=3), expected, atol=1e-5
    )


def test_the_page_says_how_to_read_the_base_matrices():
    (path,) = re.findall(r"`(aircomp/\S+\.txt)`", PAGE)
    table = (ROOT / path).read_text().split("\n1296 3/4\n")[1].split("\n\n")[0]
    code, z = LdpcCode(1296, "3/4"), 1296 // 24
    word = code.encode(np.random.default_rng(0).integers(0, 2, code.k))
    rows = [line.split() for line in table.splitlines()]
    assert len(rows) * z == code.n - code.k
    for row in rows:
        entries = [(column, int(shift)) for column, shift in enumerate(row) if shift != "."]
        assert not any(sum(word[z * c + (e + s) % z] for c, s in entries) % 2 for e in range(z))


def as_hex(bits):
    return np.packbits(bits).tobytes().hex()


def as_text(number):
    return f"{number.real:.3f}{number.imag:+.3f}j"


def worked_example(device):
    """The rows of the page's table."""
    (source,) = device.source_bits([1, 0, -1], **EXAMPLE)
    codewords, cells = device.codewords(source), list(device.data_cells())
    values, (samples,) = device.data_values(codewords), transmitted(device, [1, 0, -1], **EXAMPLE)
    rows = {
        "Codewords": f"{len(codewords)} of {device.code.n} bits",
        "First source bits": as_hex(source[:32]),
        "Checks A and B": f"{as_hex(source[-64:-32])} {as_hex(source[-32:])}",
        "First parity bits of codeword 0": as_hex(codewords[0][device.code.k :][:32]),
    }
    for t in (0, 1, 2, -1):
        i, k = cells[t]
        name = f"Data value {t}" if t >= 0 else "Last data value"
        rows[name] = f"{as_text(values[t])} at ({i}, {k}), d = {device.cover(i, k)}"
    for i in (0, 1, 2):
        own = device.pilot_subcarriers(i)[(device.slot - i) % 2 :: 2]
        rows[f"Own pilots in symbol {i}"] = "; ".join(
            f"({i}, {k}), d = {device.cover(i, k)}" for k in own
        )
    for first in (320, 480, 640):
        rows[f"Samples {first} and {first + 1}"] = ", ".join(map(as_text, samples[first:][:2]))
    return rows | {"Last sample": as_text(samples[-1])}


def test_the_worked_examples_are_right():
    first, second = map(worked_example, EXAMPLE_DEVICES)
    assert "\n".join(f"| {name} | {first[name]} | {second[name]} |" for name in first) in PAGE


def test_the_examples_source_bits_are_right():
    listed = PAGE.split("in hexadecimal:\n\n")[1].split("\n\n")[0]
    *fields, checks = (line.strip().split("  ")[0] for line in listed.splitlines())
    (source,) = EXAMPLE_DEVICES[0].source_bits([1, 0, -1], **EXAMPLE)
    assert bytes.fromhex("".join(fields) + 38 * "00" + checks).hex() == as_hex(source)


def test_version_2_does_not_drift():
    """Devices in the field send this. A change needs a new version number, not a new digest."""
    (samples,) = transmitted(EXAMPLE_DEVICES[1], [1, 0, -1], **EXAMPLE)
    # Coarse steps, so that no processor's rounding moves a sample over one.
    steps = np.floor(samples.view(np.float32) * 2 + 0.8).astype(np.int8)
    assert hashlib.sha256(steps).hexdigest()[:16] == "3561a9e57e7019cc"
