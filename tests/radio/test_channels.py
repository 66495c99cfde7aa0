"""Several receive channels, on the test radio."""

import re
from contextlib import ExitStack

import numpy as np
import pytest

from aircomp import Device, InputError, RadioError, Server, load_profile
from aircomp.radio.interface import Block
from aircomp.radio.soapy import api
from aircomp.radio.software_offset import SoftwareOffset
from tests.cli.running import findings
from tests.helpers import ROOT, complex_noise
from tests.mac.support import BRISK, sending
from tests.radio.support import TONE, gaps, read

TWO = {"radio.antennas": 2}


@pytest.mark.parametrize(
    ("antennas", "radio"),
    [
        (2, {"like": "b210", "packet": 363}),
        (4, {"channels": 4}),
        (2, {"channels": 2, "untimed_start": 1}),
    ],
)
def test_every_channel_is_set_up_and_hears_the_same_burst(started, antennas, radio):
    settings = {"radio.antennas": antennas, "radio.clear_adc_offset": True}
    server = started(0, settings, adc_offset=0.7, dc=0, ppm=0, **radio)
    read(server, 1)  # or the device, which is not being read, would hold up its start
    device = started(1, ppm=0, loss=40)
    device.send(device.now() + 20_000, TONE)
    blocks = [(read(device, 1), read(server, 1))[1][0] for _ in range(4)]
    assert not gaps(blocks)
    samples = np.concatenate([block.samples for block in blocks], axis=1)
    first = np.argmax(abs(samples[0]) > 0.1)
    gains = samples[:, first + 100 :][:, :2800] / TONE[:2800]
    assert (gains.std(axis=1) < 0.02).all()
    assert (abs(np.diff(gains.mean(axis=1))) > 0.1).all()
    np.testing.assert_allclose(abs(samples[:, :10_000]).mean(axis=1), 1.6e-3, rtol=0.1)


@pytest.mark.parametrize(("like", "extra"), [("b210", ["further tx gain 0"]), ("x300", [])])
def test_only_a_b210_opens_a_second_transmitter_and_keeps_it_quiet(started, tmp_path, like, extra):
    radio = started(0, TWO, like=like, log=tmp_path / "log")
    radio.send(radio.earliest_start(), TONE)  # the plugin refuses anything but zeros on the second
    log = (tmp_path / "log").read_text().splitlines()
    assert [line for line in log if "further" in line] == ["further rx gain 20", *extra]
    assert ("master clock 20000000" in log, log[-1]) == (like == "b210", "burst 4000")


@pytest.mark.parametrize(
    ("fault", "restarts"),
    [
        ({"overflow_every": 40_000}, 0),
        ({"overflow_every": 60_000, "overflow_stops": 1}, 1),
        ({"stall_after": 20_000}, 1),
    ],
)
def test_both_channels_come_back_after_a_fault_and_after_a_stop(started, fault, restarts):
    radio = started(0, TWO | {"radio.stall_timeout": "50 ms"}, like="b210", **fault)
    blocks = read(radio, 5)
    assert gaps(blocks)
    assert radio.counts.stream_restarts >= restarts
    radio.stop()
    radio.start()
    (block,) = read(radio, 1)
    assert (len(block.samples), radio.counts.reopens) == (2, 0)
    assert block.start > blocks[-1].end + 100_000


def test_a_missed_start_is_tried_again_further_ahead(started):
    radio = started(0, TWO | {"radio.stall_timeout": 60}, like="b210", slow_start=0.02)
    read(radio, 1)
    assert radio.counts.stream_restarts
    radio.close()
    with pytest.raises(RadioError, match=r"misses its start even 0.64 s ahead"):
        read(started(0, TWO, like="b210", slow_start=1), 1)


@pytest.mark.parametrize(
    ("settings", "radio", "message"),
    [
        ({}, {}, "is 2, but the radio .* receives on only 1"),
        ({"radio.antennas": 3}, {"like": "b210"}, "only 2"),
        ({}, {"like": "b210", "master_clock_rate": 40e6}, "put master_clock_rate=20e6"),
        ({"radio.sample_rate": 40e6}, {"like": "b210"}, "at most 30.72 MS/s"),
        ({"radio.lo_offset": 8e6}, {"like": "b210"}, "within 5.8 MHz"),
    ],
)
def test_what_the_channels_cannot_do_is_refused(started, settings, radio, message):
    with pytest.raises(InputError, match=message):
        started(0, TWO | settings, **radio)


def test_the_test_radio_throws_where_a_b210_does(lab):
    driver = api.Driver(lab.profile(0, like="b210").radio.device)
    for channel in ((api.RX, 0), (api.RX, 1), (api.TX, 0)):
        driver.call("setSampleRate", *channel, 10e6)
    with pytest.raises(RadioError, match="clock rate is too high"):
        driver.call("setupStream", api.RX, "CF32", range(2), 2, {})
    driver.call("setMasterClockRate", 20e6)
    stream = driver.call("setupStream", api.RX, "CF32", range(2), 2, {})
    with pytest.raises(RadioError, match="2 RX 1 TX"):
        driver.call("setupStream", api.TX, "CF32", range(1), 1, {})
    with pytest.raises(RadioError, match="time align"):
        driver.call("activateStream", stream, 0, 0, 0)
    driver.call("unmake")


def test_the_example_suits_a_b210(started):
    example = load_profile(ROOT / "configs/examples/b210-two-antennas.yaml").radio
    clock = api.parse_arguments(example.device)["master_clock_rate"]
    settings = {"radio.antennas": example.antennas, "radio.lo_offset": example.lo_offset}
    assert len(read(started(0, settings, like="b210", master_clock_rate=clock), 1)[0].samples) == 2


@pytest.mark.parametrize("offset_hz", [0.5e6, 5e6])
def test_an_offset_in_software_treats_each_antenna_as_if_alone(offset_hz):
    samples = complex_noise(np.random.default_rng(0), 6000).reshape(2, -1) + np.complex64(
        [[1], [-2j]]
    )

    def shifted(samples):
        software = SoftwareOffset(offset_hz, 10e6)
        blocks = [Block(first, samples[..., first : first + 999]) for first in (0, 999, 2001)]
        return np.concatenate([software.from_hardware(b).samples for b in blocks], axis=-1)

    np.testing.assert_allclose(shifted(samples), [shifted(row) for row in samples], atol=1e-5)


def test_doctor_looks_at_each_antenna(lab, monkeypatch):
    monkeypatch.setattr("aircomp.cli.radio_checks._LISTEN_SECONDS", 0.01)
    found = findings(*lab.flags(0, TWO, like="b210", dc=0.2))
    for antenna in (0, 1):
        assert re.match(
            r"level -5[45]\.\d dB, DC 0\.200", found[f"Reception, antenna {antenna}"]["detail"]
        )


@pytest.mark.parametrize("fault", [{}, {"dead": 0}])
def test_a_round_on_two_channels_survives_overflows(lab, fault):
    lab.settings |= BRISK | TWO | {"mac.max_attempts": 30, "mac.trigger_max_age": "off"}
    vectors = np.random.default_rng(0).choice([-1.0, 1.0], (2, 4000))
    with ExitStack() as stack:
        profile = lab.profile(
            0, like="b210", overflow_every=330_000, overflow_loses=50_000, **fault
        )
        server = stack.enter_context(Server(profile))
        devices = [stack.enter_context(Device(lab.profile(1 + n), n)) for n in range(2)]
        with sending(devices, vectors):
            result = server.run_round([0, 1], 4000, scale=1.0)
    np.testing.assert_array_equal(result.aggregate.mean, vectors.mean(axis=0))
    assert result.statistics.overflows >= 3
    assert result.complete_devices == [0, 1]
