import json
import os
import shutil
import tarfile
import threading
import zipfile

import numpy as np
import pytest
import soxr

from aircomp import InputError, load_profile, open_capture
from tests.helpers import profile_for, receive, reference_data, samples_of, simulate

PROFILE = load_profile("1user")
WIFI = load_profile("1user", {"radio.sample_rate": 20e6})
RAMP = (np.arange(100) * (1 + 2j)).astype("<c8")


def read(path, profile=PROFILE, **options):
    return np.concatenate(list(open_capture(path, profile, **options)))


def write_pair(stem, data=None, captures=(), **fields):
    fields = {"datatype": "cf32_le", "sample_rate": 10e6, **fields}
    meta = {"global": {f"core:{key}": value for key, value in fields.items()}, "captures": captures}
    stem.with_name(f"{stem.name}.sigmf-meta").write_text(json.dumps(meta))
    stem.with_name(f"{stem.name}.sigmf-data").write_bytes(RAMP.tobytes() if data is None else data)
    return stem


@pytest.mark.parametrize(
    "name",
    [
        f"wifi_{kind}.sigmf-meta"
        for kind in ("ci16_le", "ci16_be", "cf32_le", "cf64_le", "ci8", "cu8")
    ]
    + ["wifi_two_captures.sigmf", "wifi_two_captures.sigmf.gz"],
)
def test_files_written_by_sigmf_python(name):
    raw = np.fromfile(reference_data("wifi_iq/openofdm_conducted_6mbps.ci16"), "<i2", 2 * 5211)
    expected = raw.astype(np.float32).view(np.complex64)
    samples = read(reference_data(f"sigmf/{name}"), WIFI)
    error = samples / np.linalg.norm(samples) - expected / np.linalg.norm(expected)
    assert np.linalg.norm(error) < (0.03 if "8" in name else 1e-6)


def test_metadata_that_fails_the_schema_is_read():
    capture = open_capture(reference_data("sigmf/iqengine_vita49_0x0.sigmf-meta"), PROFILE)
    assert sum(map(len, capture)) == capture.sample_count == 1700
    assert capture.notes[0] == "the capture states no rate; assuming 10 MS/s"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sigmf_logo", "48 kS/s.*too slow"),
        ("sigmf_rs_sample", "'rf32_le' is real-valued"),
        ("meta_only_libsigmf", "has no data file"),
        ("meta_only_ntia", "has no data file"),
    ],
)
def test_unusable_recordings_are_refused_by_name(name, message):
    with pytest.raises(InputError, match=message):
        open_capture(reference_data(f"sigmf/{name}.sigmf-meta"), PROFILE)


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("kind", ["f64", "f32", "f16", "i32", "i16", "i8", "u32", "u16", "u8"])
def test_every_complex_datatype(tmp_path, kind, order):
    bits, rails = int(kind[1:]), np.array([0.5, -0.25, -1, 0.75])
    stored = rails if kind[0] == "f" else (rails + (kind[0] == "u")) * 2 ** (bits - 1)
    data = stored.astype(f"{'<' if order == 'le' else '>'}{kind[0]}{bits // 8}").tobytes()
    samples = read(write_pair(tmp_path / "x", data, datatype=f"c{kind}_{order}"))
    np.testing.assert_allclose(samples, [0.5 - 0.25j, -1 + 0.75j], atol=0.006)


@pytest.mark.parametrize("suffix", ["", ".sigmf-meta", ".sigmf-data", ".sigmf-"])
def test_a_pair_by_any_of_its_names(tmp_path, suffix):
    write_pair(tmp_path / "run.5.85")
    np.testing.assert_array_equal(read(tmp_path / f"run.5.85{suffix}"), RAMP)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_hand_edited_metadata(tmp_path, encoding):
    write_pair(tmp_path / "x")
    text = '{"global": {"core:datatype": " CF32 ", "core:sample_rate": "10e6", "by": "\u00e9"}}\r\n'
    (tmp_path / "x.sigmf-meta").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read(tmp_path / "x"), RAMP)


@pytest.mark.parametrize("name", ["x", "x.dat"])
def test_headers_and_trailer_of_a_foreign_data_file_are_skipped(tmp_path, name):
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 3},
        {"core:sample_start": 40, "core:header_bytes": 5},
    ]
    write_pair(tmp_path / "x", b"", captures, trailing_bytes=9, dataset="x.dat")
    (tmp_path / "x.dat").write_bytes(
        b"abc" + RAMP[:40].tobytes() + b"defgh" + RAMP[40:].tobytes() + bytes(9)
    )
    np.testing.assert_array_equal(read(tmp_path / name), RAMP)


def test_metadata_cannot_point_outside_its_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "outside").write_bytes(bytes(80))
    stem = write_pair(tmp_path / "inner" / "x", dataset="../outside")
    np.testing.assert_array_equal(read(stem), RAMP)


def test_raw_files(tmp_path):
    RAMP.tofile(tmp_path / "x.cfile")
    shutil.copy(tmp_path / "x.cfile", tmp_path / "x.bin")
    np.testing.assert_array_equal(read(tmp_path / "x.cfile"), RAMP)
    np.testing.assert_array_equal(read(tmp_path / "x.bin", format="fc32", rate="10 MS/s"), RAMP)
    with pytest.raises(InputError, match="--format"):
        read(tmp_path / "x.bin")


def test_a_wrong_label_can_be_overridden(tmp_path):
    stem = write_pair(tmp_path / "x", datatype="cf64_le", sample_rate=1)
    np.testing.assert_array_equal(read(stem, format="cf32", rate=10e6), RAMP)


def test_a_cut_sample_is_dropped_and_noted(tmp_path):
    capture = open_capture(write_pair(tmp_path / "x", RAMP.tobytes()[:-3]), PROFILE)
    np.testing.assert_array_equal(np.concatenate(list(capture)), RAMP[:-1])
    assert "ends inside a sample" in capture.notes[0]


def archive(folder, name, *stems):
    files = [f"{stem}.sigmf-{part}" for stem in stems for part in ("meta", "data")]
    if name.endswith("zip"):
        with zipfile.ZipFile(folder / name, "w") as packed:
            for file in files:
                packed.write(folder / file, f"d/{file}")
    else:
        with tarfile.open(folder / name, f"w:{name.partition('sigmf.')[2]}") as packed:
            for file in files:
                packed.add(folder / file, f"d/{file}")
    return folder / name


@pytest.mark.parametrize("name", ["a.sigmf", "a.sigmf.gz", "a.sigmf.xz", "a.sigmf.zip"])
def test_archives(tmp_path, name):
    for stem in ("x", "._x", "y"):
        write_pair(tmp_path / stem)
    np.testing.assert_array_equal(read(archive(tmp_path, name, "x", "._x")), RAMP)
    np.testing.assert_array_equal(read(tmp_path / "a"), RAMP)
    with pytest.raises(InputError, match="exactly one"):
        read(archive(tmp_path, name, "x", "y"))
    (tmp_path / name).write_bytes(b"PK not an archive" if "zip" in name else b"not an archive")
    with pytest.raises(InputError, match="not a readable SigMF archive"):
        read(tmp_path / name)


@pytest.mark.parametrize("name", ["a.sigmf", "a.sigmf.gz"])
def test_a_cut_archive_gives_what_came_before_the_cut(tmp_path, name):
    samples = np.random.default_rng(0).random(400_000, np.float32).view("<c8")
    write_pair(tmp_path / "x", samples.tobytes())
    path = archive(tmp_path, name, "x")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10])
    capture = open_capture(path, PROFILE)
    got = np.concatenate(list(capture))
    assert len(got) > 0.55 * len(samples)
    np.testing.assert_array_equal(got, samples[: len(got)])
    assert "damaged" in capture.notes[0]


@pytest.mark.parametrize(
    ("meta", "message"),
    [
        ('{"global": ', "not valid JSON"),
        ("[]", "no 'global'"),
        ('{"global": {}}', "--format"),
        ('{"global": {"core:datatype": "cq7"}}', "unknown sample format 'cq7'"),
        ('{"global": {"core:datatype": "cf32", "core:num_channels": 5}}', "from 1 to 4 chan"),
        ('{"global": {"core:datatype": "cf32", "core:trailing_bytes": -1}}', "whole number"),
        ('{"global": {"core:datatype": "cf32", "core:sample_rate": NaN}}', "sample rate must be"),
        ('{"global": {"core:datatype": "cf32", "core:sample_rate": 5e6}}', "5 MS/s.*10 MS/s"),
        pytest.param("[" * 200_000, "nested too deeply", id="deep"),
        pytest.param(" " * 9_000_000, "over the limit", id="large"),
    ],
)
def test_bad_metadata_is_explained(tmp_path, meta, message):
    write_pair(tmp_path / "x")
    (tmp_path / "x.sigmf-meta").write_text(meta)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "x")


def test_missing_files_and_folders_are_explained(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read(tmp_path / "nothing")
    with pytest.raises(InputError, match="Is a directory"):
        read(tmp_path, format="cf32")


@pytest.mark.parametrize("rate", [12.5e6, 20e6, 30.72e6])
def test_a_faster_capture_is_resampled_and_decodes(tmp_path, rate):
    profile = profile_for(3, 108)
    air = simulate(profile)
    rails = soxr.resample(samples_of(air).view(np.float32).reshape(-1, 2), 10e6, rate)
    rails[5000] = np.nan
    stem = write_pair(tmp_path / "x", np.ascontiguousarray(rails).tobytes(), sample_rate=rate)
    (aggregate,), _ = receive(open_capture(stem, profile), profile)
    np.testing.assert_array_equal(aggregate.mean, air.expected_mean())


def test_a_pipe_that_is_silent_before_its_header_never_holds_its_reader(tmp_path):
    metadata = {
        "global": {"core:datatype": "cf32_le"},
        "captures": [{"core:sample_start": 0, "core:header_bytes": 3}],
    }
    (tmp_path / "air.sigmf-meta").write_text(json.dumps(metadata))
    os.mkfifo(tmp_path / "air.sigmf-data")
    chunks, first = iter(open_capture(tmp_path / "air", load_profile("1user"))), []
    reader = threading.Thread(target=lambda: first.append(len(next(chunks))), daemon=True)
    reader.start()
    reader.join(20)
    assert first == [0]
