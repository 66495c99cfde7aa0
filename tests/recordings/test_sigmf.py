"""Which data goes with which metadata."""

import numpy as np
import pytest
from sigmf.convert.wav import wav_to_sigmf

from aircomp import InputError, load_profile, open_capture
from tests.recordings.writers import RATE, collection, meta, raw, save, tarred, wav

PROFILE = load_profile("1user", {"radio.sample_rate": RATE})
FIRST, SECOND = (np.arange(100) * (1 + 2j) / 256 + start for start in (0, -0.5))


def read(folder, name, files, **options):
    capture = open_capture(save(folder, name, files), PROFILE, **options)
    return np.concatenate([*capture]), " ".join(capture.notes)


@pytest.mark.parametrize(
    ("named", "extension"),
    [
        ("run2.sigmf-data", "sigmf-data"),
        ("run2.sigmf-meta", "sigmf-data"),
        ("run2", "sigmf-data"),
        ("run2.dat", "dat"),
    ],
)
def test_metadata_copied_from_another_run_does_not_bring_its_data(named, extension, tmp_path):
    files = {f"run1.{extension}": raw(FIRST), f"run2.{extension}": raw(SECOND)}
    samples, notes = read(
        tmp_path, named, files | {"run2.sigmf-meta": meta(dataset=f"run1.{extension}")}
    )
    np.testing.assert_array_equal(samples, SECOND)
    assert f"although core:dataset names 'run1.{extension}'" in notes


def test_a_foreign_file_is_read_with_a_note_unless_the_own_one_is_named(tmp_path):
    files = {"a.dat": b"abc" + raw(FIRST), "x.sigmf-data": raw(SECOND)}
    files["x.sigmf-meta"] = meta([{"header_bytes": 3}], dataset="C:\\runs\\a.dat")
    samples, notes = read(tmp_path, "x", files)
    np.testing.assert_array_equal(samples, FIRST)
    assert "reading 'a.dat'" in notes
    np.testing.assert_array_equal(read(tmp_path, "x.sigmf-data", files)[0], SECOND)


@pytest.mark.parametrize(
    ("name", "files", "words"),
    [
        ("x", {"x.sigmf-meta": meta(dataset="a.bin")}, "put 'a.bin' beside it"),
        ("x.sigmf", tarred({"x.sigmf-meta": meta(dataset="a.bin")}), "put 'a.bin' beside it"),
        ("x.sigmf-data", {"x.sigmf-meta": meta(dataset="a"), "a": b""}, "no .*x.sigmf-data"),
        ("c.sigmf-collection", collection("a", "b"), "2 recordings .'a', 'b'"),
        ("c.sigmf-collection", collection("../a"), "put 'a.sigmf-meta' beside it"),
    ],
)
def test_what_is_missing_is_named(name, files, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read(tmp_path, name, files)


@pytest.mark.parametrize(("offset", "origin"), [(1000, 1000), (1000, 0), (30, 0)])
def test_segments_may_count_from_the_offset_or_from_the_file(offset, origin, tmp_path):
    segments = [{"sample_start": origin + start, "header_bytes": 3} for start in (0, 40)]
    data = b"abc" + raw(FIRST[:40]) + b"def" + raw(FIRST[40:])
    files = {"x.sigmf-meta": meta(segments, offset=offset), "x.sigmf-data": data}
    np.testing.assert_array_equal(read(tmp_path, "x", files)[0], FIRST)


@pytest.mark.parametrize(
    ("options", "name"),
    [({}, "x.sigmf-meta"), ({"create_archive": True}, "x.sigmf"), ({"create_ncd": True}, "x")],
)
def test_a_wav_that_the_sigmf_package_converted(options, name, tmp_path):
    wav_to_sigmf(save(tmp_path, "air.wav", wav(FIRST)), tmp_path / "x", **options)
    np.testing.assert_allclose(read(tmp_path, name, {})[0], FIRST, atol=1e-4)


@pytest.mark.parametrize(
    "wrong",
    [
        meta(datatype="rf32_le"),
        meta(datatype="ri16_le", num_channels=2),
        meta(datatype="what"),
        b'{"global": ',
    ],
)
def test_a_format_overrides_any_metadata(wrong, tmp_path):
    files = {"x.sigmf-meta": wrong, "x.sigmf-data": raw(FIRST)}
    np.testing.assert_array_equal(read(tmp_path, "x", files, format="cf32")[0], FIRST)


def test_a_slow_recording_is_called_too_slow(tmp_path):
    files = {"x.sigmf-meta": meta(sample_rate=48_000), "x.sigmf-data": raw(FIRST)}
    with pytest.raises(InputError, match="at 48 kS/s, by its metadata, it is too slow") as error:
        read(tmp_path, "x", files)
    assert "--" not in str(error.value).partition(": ")[2]
