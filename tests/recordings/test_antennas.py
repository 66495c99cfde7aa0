import numpy as np
import sigmf

from aircomp import load_profile, open_capture
from aircomp.recordings.recording import write_recording
from aircomp.recordings.sample_formats import CHUNK_SAMPLES
from tests.helpers import complex_noise

ONE, THREE = (load_profile("1user", {"radio.antennas": antennas}) for antennas in (1, 3))
SAMPLES = complex_noise(np.random.default_rng(0), 3 * 70_000).reshape(3, -1)


def joined(capture):
    chunks = list(capture)
    assert max(chunk.shape[-1] for chunk in chunks) <= CHUNK_SAMPLES
    return np.concatenate(chunks, axis=-1)


def test_what_is_written_reads_back_here_and_in_the_sigmf_package(tmp_path):
    write_recording(tmp_path / "x", np.array_split(SAMPLES, 2, axis=1), ONE, "")
    np.testing.assert_array_equal(sigmf.fromfile(tmp_path / "x.sigmf-meta")[:].T, SAMPLES)
    capture = open_capture(tmp_path / "x", ONE)
    np.testing.assert_array_equal(joined(capture), SAMPLES)
    assert (capture.antennas, capture.sample_count, capture.notes) == (3, 70_000, [])


def test_sigmf_decides_whatever_the_profile_says(tmp_path):
    write_recording(tmp_path / "x", [SAMPLES[0]], THREE, "")
    np.testing.assert_array_equal(joined(open_capture(tmp_path / "x", THREE)), SAMPLES[0])


def test_a_raw_file_follows_the_profile_and_may_end_between_antennas(tmp_path):
    rails = np.arange(-40, 40, dtype="<i2")
    rails.tofile(tmp_path / "x.ci16")
    capture = open_capture(tmp_path / "x.ci16", THREE, rate=10e6)
    expected = (rails[0:78:2] + 1j * rails[1:78:2]).reshape(-1, 3).T / 32768
    np.testing.assert_array_equal(joined(capture), expected)
    assert "radio.antennas is 3" in capture.notes[0]
    assert "ends inside a sample" in capture.notes[1]


def test_each_antenna_is_resampled_as_if_alone(tmp_path):
    def resampled(name, samples):
        write_recording(tmp_path / name, [samples], ONE, "")
        return joined(open_capture(tmp_path / name, ONE, rate=12.5e6))

    alone = [resampled(str(antenna), row) for antenna, row in enumerate(SAMPLES)]
    np.testing.assert_allclose(resampled("all", SAMPLES), alone, atol=1e-5)
