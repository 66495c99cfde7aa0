"""Captures that were tuned beside the signal, or say so."""

import numpy as np
import pytest

from aircomp import InputError, open_capture
from tests.helpers import profile_for, receive, samples_of, simulate
from tests.recordings.writers import FREQUENCY, as_recorded, meta, raw, save

PROFILE = profile_for(2, 54, threads=1)
AIR = simulate(PROFILE, snr_db=14)


def notes_of(folder, samples, stated, **options):
    files = {"x.sigmf-meta": meta([{"frequency": stated}]), "x.sigmf-data": raw(samples)}
    capture = open_capture(save(folder, "x", files), PROFILE, **options)
    (aggregate,), _ = receive(capture, PROFILE)
    np.testing.assert_array_equal(aggregate.mean, AIR.expected_mean())
    return " ".join(capture.notes)


@pytest.mark.parametrize("above", [4e6, -2.5e6, 5.9e6])
def test_the_stated_frequency_shifts_it_and_its_dc_does_no_harm(above, tmp_path):
    samples = as_recorded(np.pad(samples_of(AIR), (200_000, 0)), 2, above) + 30
    assert f"shifting it by {above / 1e6:g} MHz" in notes_of(tmp_path, samples, FREQUENCY + above)


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        (2.412e9, "lies outside it"),
        (FREQUENCY + 4e6, "the signal is at its centre"),
        (FREQUENCY + 20 * 156_250, "the signal is at its centre"),
        (0, "resampling"),
        ("unknown", "resampling"),
    ],
)
def test_a_frequency_that_is_wrong_does_not_stop_a_centred_capture(stated, words, tmp_path):
    assert words in notes_of(
        tmp_path, as_recorded(np.pad(samples_of(AIR), (200_000, 0)), 2), stated
    )


def test_the_options_come_first(tmp_path):
    swapped = 1j * as_recorded(samples_of(AIR), 2, -3e6).conj()
    assert "tuned" not in notes_of(tmp_path, swapped, FREQUENCY + 4e6, shift="-3 MHz", swap_iq=True)
    with pytest.raises(InputError, match="a shift of 11 MHz is outside a capture at 20 MS/s"):
        notes_of(tmp_path, swapped, FREQUENCY, shift=11e6)
