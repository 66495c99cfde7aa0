"""SoapyRadio against the real library, with each fault that the test plugin can inject."""

import re
import time
from contextlib import closing

import numpy as np
import pytest

from aircomp import InputError, RadioError, load_profile
from aircomp.mac.adaptive.modes import thresholds
from aircomp.mac.power import FULL_LEVEL_DB
from aircomp.mac.radios import make_radio, retry_delay
from aircomp.radio.soapy import api as soapy_api
from tests.helpers import ROOT
from tests.radio.support import TONE, gaps, player_profile, read


def arrival(sender, receiver, waveform=TONE, lead=40_000):
    """The envelope that `receiver` hears, from the tick at which `waveform` should begin."""
    offset = read(receiver, 1)[0].start - read(sender, 1)[0].start
    start = sender.now() + lead
    sender.send(start, waveform)
    blocks = [(read(sender, 1), read(receiver, 1))[1][0] for _ in range(6)]
    samples = np.concatenate([block.samples for block in blocks])
    return np.abs(samples[start + offset - blocks[0].start :])


@pytest.fixture
def pair(started):
    def start(settings=None, **arguments):
        plain = {"ppm": 0, "dc": 0, "delay": 0, "echo": 0}
        return started(1, settings, **plain, loss=40, **arguments), started(0, **plain)

    return start


@pytest.mark.parametrize("fault", [{"packet": 363}, {"packet": 363, "fragments": 1}])
def test_short_reads_are_joined_without_a_seam(started, fault):
    radio = started(transmits=False, **fault)
    blocks = read(radio, 5)
    assert {len(block.samples) for block in blocks} == {16384}
    assert (gaps(blocks), radio.counts.overflows) == ([], 0)


@pytest.mark.parametrize("fault", [{}, {"unreported": 1}, {"unreported": 1, "packet": 363}])
def test_an_overflow_shows_as_a_gap_of_the_right_length(started, fault):
    radio = started(overflow_every=40_000, **fault)
    blocks = read(radio, 8)
    assert gaps(blocks) == [30_000] * 2
    assert (radio.counts.overflows, radio.counts.samples_lost) == (2, 60_000)


def test_an_overflow_without_a_clock_still_breaks_the_stream(tmp_path):
    profile = player_profile(tmp_path, like="hackrf", buffer=0.05)
    with closing(make_radio(profile, transmits=False)) as radio, radio.receiving():
        blocks = read(radio, 1)
        time.sleep(0.15)
        blocks += read(radio, 60)
    assert (set(gaps(blocks)), radio.counts.samples_lost_silently) == ({1}, 0)
    assert radio.counts.overflows == len(gaps(blocks))


def test_a_stalled_stream_is_restarted(started):
    radio = started(0, {"radio.stall_timeout": "50 ms"}, stall_after=20_000)
    read(radio, 5)
    assert (radio.counts.stream_restarts, radio.counts.reopens, radio.is_stalled) == (1, 0, False)


def test_a_radio_that_stays_stalled_is_reopened(started):
    radio = started(0, {"radio.stall_timeout": "50 ms"}, stall_after=20_000, stall_hard=1)
    with pytest.raises(RadioError, match="even after restarting"):
        read(radio, 5)
    radio.start()
    read(radio, 5)
    assert (radio.counts.stream_restarts, radio.counts.reopens) == (1, 1)


def test_an_unplugged_radio_shows_the_drivers_words_and_comes_back(started, tmp_path):
    radio = started(unplugged=tmp_path / "gone")
    (tmp_path / "gone").touch()
    with pytest.raises(RadioError, match="LookupError: no such radio"):
        radio.read()
    with pytest.raises(RadioError, match=r"no such radio.*libSoapySDR.*libtestradios"):
        radio.start()
    (tmp_path / "gone").unlink()
    radio.start()
    assert read(radio, 1)
    assert [retry_delay(n) for n in (1, 2, 3, 9999)] == [0.25, 0.5, 1, 30]


def test_start_up_noise_is_discarded(started):
    for node, settling, is_quiet in ((1, 0, False), (2, "10 ms", True)):
        radio = started(node, {"radio.settling": settling}, startup_noise=90_000)
        assert (read(radio, 1)[0].samples.std() < 0.01) == is_quiet
        radio.close()


@pytest.mark.parametrize("cleared", [False, True])
def test_the_detour_clears_an_adc_offset(started, cleared):
    radio = started(0, {"radio.clear_adc_offset": cleared}, adc_offset=0.7, dc=0)
    assert abs(read(radio, 1)[0].samples.mean()) == pytest.approx(0 if cleared else 0.7, abs=0.01)


@pytest.mark.parametrize("fault", [{}, {"packet": 363}, {"transient": 400}])
def test_a_burst_arrives_whole_and_on_its_tick(pair, fault):
    sender, receiver = pair(**fault)
    heard = arrival(sender, receiver)
    np.testing.assert_allclose(heard[:3000], 0.25, atol=0.02)
    assert heard[3000:].max() < 0.02
    assert (sender.counts.bursts_written, sender.counts.bursts_acknowledged) == (1, 1)


def test_without_padding_the_transient_eats_the_start(pair):
    assert arrival(*pair({"radio.burst_padding": 0}, transient=400))[:400].max() < 0.02


@pytest.mark.parametrize(("offset", "leak"), [(0, 0.1), ("12 MHz", 0)])
def test_an_oscillator_offset_moves_the_leakage_away(pair, offset, leak):
    heard = arrival(*pair({"radio.lo_offset": offset}, leak=0.1), waveform=0 * TONE)
    assert heard[:3000].mean() == pytest.approx(leak, abs=0.01)


def test_a_late_burst_is_reported_and_none_of_it_radiates(pair):
    sender, receiver = pair()
    assert arrival(sender, receiver, lead=-100).max() < 0.02
    assert (sender.counts.bursts_late, sender.counts.bursts_acknowledged) == (1, 0)


def test_an_underflow_is_reported_and_peaks_are_limited(pair):
    sender, receiver = pair(underflow=0)
    arrival(sender, receiver, waveform=100 * TONE)  # the plugin refuses samples beyond one
    assert sender.counts.bursts_underflowed == 1


def test_shutdown_ends_the_burst_first_and_nothing_primes_the_stream(started, tmp_path):
    log, stuck = tmp_path / "log", tmp_path / "stuck"
    radio = started(0, {"radio.stall_timeout": "50 ms"}, log=log, stuck=stuck, packet=363)
    read(radio, 1)
    stuck.touch()
    with pytest.raises(RadioError, match="takes no samples"):
        radio.send(radio.earliest_start(), TONE)
    assert log.read_text().splitlines() == [
        *("make", "setup rx", "setup tx", "activate tx", "activate rx"),
        *("burst 364", "deactivate rx", "deactivate tx", "close tx", "close rx", "unmake"),
    ]


def test_settings_are_applied_and_read_back(started, tmp_path):
    settings = {"radio.rx_gain": "auto", "radio.tx_gain": "10.2 dB", "radio.rx_antenna": "rx2"}
    radio = started(0, settings | {"radio.clock_source": "External"}, log=tmp_path / "log")
    assert (radio.rx_gain, radio.tx_gain) == (12.5, 10.0)
    assert {"antenna RX2", "clock external"} <= set((tmp_path / "log").read_text().splitlines())


@pytest.mark.parametrize(
    ("settings", "fault", "message"),
    [
        ({"radio.sample_rate": 12e6}, {}, "runs at 12.5 MS/s"),
        ({"radio.center_frequency": 7e9}, {}, "tunes to 6000 MHz"),
        ({"radio.tx_gain": 60}, {}, "from 0 to 31.5 dB"),
        ({"radio.tx_gain": "off"}, {}, "may not transmit"),
        ({"radio.rx_antenna": "RX3"}, {}, "TX/RX, RX2"),
        ({"radio.clock_source": "gpsdo"}, {}, "internal, external"),
        ({"radio.device": "addr=192.0.2.1"}, {}, "name a SoapySDR driver"),
        ({"radio.device": "driver=uhd, addr="}, {}, "which USRP"),
        ({}, {"no_clock": 1}, "no hardware clock"),
    ],
)
def test_what_the_radio_cannot_do_is_refused(started, settings, fault, message):
    with pytest.raises(InputError, match=message):
        started(0, settings, **fault)
    assert read(started(), 1)  # the refused one let go of its place


def test_a_missing_reference_is_not_taken_for_a_lock(started, monkeypatch):
    monkeypatch.setattr("aircomp.radio.soapy.setup._LOCK_SECONDS", 0)
    with pytest.raises(RadioError, match="does not lock"):
        started(0, {"radio.clock_source": "external"}, no_reference=1)


@pytest.mark.parametrize("buffer", [np.zeros(8, complex), np.zeros(8, np.complex64)[::2]])
def test_buffers_are_checked(lab, buffer):
    driver = soapy_api.Driver(lab.profile(0).radio.device)
    with pytest.raises(TypeError, match="contiguous"):
        driver.read(2, buffer, 0)
    driver.call("unmake")


def test_a_listener_20_ppm_away_hears_both_carrier_and_clock_off(started):
    plain = {"dc": 0, "delay": 0, "echo": 0}
    sender, listener = started(1, ppm=0, loss=40, **plain), started(5, transmits=False, ppm=20)
    first, blocks = sender.earliest_start(), []
    for start in (first, first + 10**6):
        sender.send(start, np.full(3000, 0.25, np.complex64))
    for _ in range(70):
        blocks += read(listener, 1)
        read(sender, 1)
    samples = np.concatenate([block.samples for block in blocks])
    loud = (np.abs(samples) > 0.125).nonzero()[0]
    assert loud[loud > loud[0] + 5000][0] - loud[0] == pytest.approx(10**6 + 20, abs=1)
    tone = samples[loud[100:2900]]
    hertz = np.angle(np.vdot(tone[:-20], tone[20:])) / 20 / (2 * np.pi) * 10e6
    assert hertz == pytest.approx(-20e-6 * 5.85e9, abs=100)


@pytest.mark.parametrize("name", ["n210-ubx", "b210", "b210-two-antennas"])
def test_the_example_profiles_listen_but_do_not_transmit(lab, name):
    profile = load_profile(ROOT / "configs" / "examples" / f"{name}.yaml")
    with closing(make_radio(profile, transmits=False)), pytest.raises(InputError, match="tx_gain"):
        make_radio(profile, transmits=True)


@pytest.mark.parametrize(("name", "column"), [("b210", 0), ("n210-ubx", 1)])
def test_the_examples_gains_meet_the_target_by_the_documented_budget(name, column, tmp_path):
    text = (ROOT / "configs" / "examples" / f"{name}.yaml").read_text()
    (tmp_path / "lab.yaml").write_text(text.replace("# tx_gain:", "tx_gain:"))
    profile = load_profile(tmp_path / "lab.yaml")
    budget = (ROOT / "docs" / "radios.md").read_text().partition("### Link budget")[2]
    loss = float(re.search(r"loses (\d+) dB", budget)[1])
    rows = re.findall(r"\| (-?[\d.]+) \| (-?[\d.]+) \|\n", budget)
    top, top_gain, tx_gain, sent, received, rx_gain, figure, noise, snr = (
        float(row[column]) for row in rows
    )
    assert (tx_gain, rx_gain) == (profile.radio.tx_gain, profile.radio.rx_gain)
    assert sent == top - (top_gain - tx_gain) + FULL_LEVEL_DB == received + loss
    assert noise == -174 + 10 * np.log10(profile.radio.sample_rate) + figure
    assert snr == received - noise >= load_profile("4user").mac.target_snr + 8
    assert profile.mac.selection == "adaptive"
    assert (
        snr >= max(needed for mode, needed in thresholds().items() if mode.modulation == "bpsk") + 4
    )
