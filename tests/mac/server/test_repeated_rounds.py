"""Rounds below the SNR at which one transmission decodes."""

import numpy as np
import pytest

from aircomp.learning import Aggregator
from aircomp.mac.testbed.known_vectors import wrong_values
from tests.helpers import version_2
from tests.learning.support import mean_of, random_models
from tests.mac.server.test_simulated_rounds import round_with_devices
from tests.mac.support import own_air


@pytest.mark.parametrize("version", [1, 2])
def test_four_devices_at_6_db_in_total_complete_by_repeats_that_add_up(version):
    profile, triggers = (
        own_air(frame__version=version, frame__symbols=162, mac__target_snr=-0.9),
        [],
    )
    result = round_with_devices(
        profile, range(4), length=1700, on_burst=lambda t, *_: triggers.append(t)
    )
    assert (result.complete_devices, wrong_values(result)) == ([0, 1, 2, 3], 0)
    assert result.statistics.frames_combined == result.statistics.frames_verified == 4
    for index in range(4):
        first, second, *_ = (trigger.repeat for trigger in triggers if index in trigger.indices)
        assert (first != second) == (version == 2)


def test_the_digital_link_degrades_gradually():
    models, sent = random_models(4, 1700), []
    for snr_db in (12, 7, 3.5):
        link = Aggregator(profile=version_2(4, 162, threads=1), snr_db=snr_db, retransmissions=5)
        result = link.aggregate(models)
        np.testing.assert_allclose(result.model["w"], mean_of(models), atol=1 / 127)
        sent.append(result.frames_sent)
    assert sent[:2] == [4, 8]
    assert 8 < sent[2] <= 16
