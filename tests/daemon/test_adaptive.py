from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from aircomp import InputError, load_profile
from aircomp.daemon.roles import make_role
from aircomp.daemon.round_ends import RoundEnds
from aircomp.mac.trigger import encode
from aircomp.payload.layout import REGROUPED
from aircomp.profile.schema import LAYERS
from aircomp.radio.interface import Block
from aircomp.wifi.frames import wifi_waveform
from tests.helpers import complex_noise
from tests.mac.support import ADAPTIVE, TRIGGER


def test_the_record_and_the_metrics_show_the_choices_and_a_dead_antenna(start):
    antennas = {"radio.antennas": 2, "air.weak_antenna_db": "dead"}
    daemon = start("--profile=adaptive", settings=ADAPTIVE | antennas)
    record, metrics = daemon.run_round(devices=(5, 6), length=2000), daemon.metrics()
    assert (record["complete_devices"], record["values_missing"]) == ([5, 6], 0)
    group = next(group for group in reversed(record["groups"]) if 6 in group["devices"])
    bits = LAYERS[group["modulation"]] * Fraction(group["rate"])
    assert metrics["aircomp_device_group_size", "6"] == len(group["devices"])
    assert metrics["aircomp_device_bits_per_subcarrier", "6"] == float(bits)
    assert metrics["aircomp_device_target_snr_db", "6"] == group["target_snr_db"]
    assert [metrics["aircomp_antenna_hears", antenna] for antenna in "01"] == [1, 0]
    snrs_db = daemon.client.status()["room"]["antenna_snr_db"]
    assert snrs_db == [metrics["aircomp_antenna_snr_db", "0"], None]


def test_a_passive_daemon_refuses_the_profile():
    with pytest.raises(InputError, match="passive daemon cannot add up adaptive rounds"):
        make_role(load_profile("adaptive", {"daemon.mode": "passive"}), None, None)


def test_a_listener_says_why_it_gets_nothing_of_an_adaptive_server(caplog):
    trigger = replace(TRIGGER, frame_version=2, group=REGROUPED)
    samples = complex_noise(np.random.default_rng(0), 8192, 1e-4)
    waveform = wifi_waveform(encode(trigger, None, 10e6))
    samples[2000:][: len(waveform)] += waveform
    RoundEnds(load_profile("4user", {"frame.version": 2})).hear(Block(0, samples))
    assert "runs adaptive rounds" in caplog.text
