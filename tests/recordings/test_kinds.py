"""Files are known by their content, and read with no options."""

import gzip
import lzma
import os
import pickle
import threading
import tracemalloc

import numpy as np
import pytest

from aircomp import InputError, load_profile, open_capture
from tests.helpers import complex_noise, profile_for, receive, samples_of, simulate
from tests.recordings import writers
from tests.recordings.writers import KINDS, RATE, STATING_THEIR_RATE, save

PROFILE = profile_for(2, 27, threads=1)
FAST = load_profile("1user", {"radio.sample_rate": RATE})
NOISE = complex_noise(np.random.default_rng(0), 3000, 0.02).astype(complex)


@pytest.fixture(scope="module")
def air():
    simulation = simulate(PROFILE, snr_db=20)
    samples = samples_of(simulation).astype(complex)
    samples *= 0.7 / np.abs(samples).max()
    return samples, writers.as_recorded(samples, 2), simulation.expected_mean()


def read(path, **options):
    capture = open_capture(path, FAST, **options)
    return np.concatenate([*capture], axis=-1), capture.notes


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_gives_its_samples_and_the_exact_mean(name, air, tmp_path):
    samples = air[name in STATING_THEIR_RATE]
    path = save(tmp_path, name, KINDS[name](samples))
    (aggregate,), _ = receive(capture := open_capture(path, PROFILE), PROFILE)
    np.testing.assert_array_equal(aggregate.mean, air[2])
    assert not [note for note in capture.notes if "damaged" in note or "cut short" in note]
    found, _ = read(path)
    gain = np.vdot(found, samples).real / np.vdot(found, found).real
    np.testing.assert_allclose(found * gain, samples, atol=0.02)


@pytest.mark.parametrize("name", KINDS)
def test_a_cut_or_damaged_header_is_an_error_or_a_note_and_never_a_crash(name, tmp_path):
    content, rng = KINDS[name](NOISE[:300]), np.random.default_rng(1)
    files = content if isinstance(content, dict) else {name: content}
    own = min(files, key=lambda n: len(files[n]))
    cuts = [files[own][:length] for length in (0, 3, 11, 20, 31, 43, 100, 140, 200)]
    for place in rng.integers(min(len(files[own]), 260), size=30):
        cuts.append(files[own][:place] + rng.bytes(2) + files[own][place + 2 :])
    is_slow = name in ("4.mat", "5.mat", "7.mat")  # each takes a process
    for damaged in cuts[7::20] if is_slow else cuts:
        try:
            list(open_capture(save(tmp_path, name, files | {own: damaged}), FAST))
        except InputError as error:
            assert "; " in str(error)  # noqa: PT017
            assert str(error).isprintable()  # noqa: PT017


@pytest.mark.parametrize("length", [9, 20, 31])
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("16.wav", "WAV"),
        ("rf64.wav", "WAV"),
        ("complex.npy", "NumPy"),
        ("5.mat", "MATLAB"),
        ("73.mat", "MATLAB"),
        ("24.sdriq", "SDRangel"),
        ("sink.dat", "GNU Radio"),
        ("x.sc16q11.bz2", "bzip2"),
        (f"{writers.GQRX}.xz", "xz"),
        ("x.zip", "zip"),
        ("all.sigmf-collection", "collection"),
    ],
)
def test_a_cut_header_is_refused_with_the_kind_of_file(name, kind, length, tmp_path):
    content = KINDS[name](NOISE)
    content = content[name] if isinstance(content, dict) else content
    with pytest.raises(InputError, match=rf"{kind} .*(damaged|not valid)"):
        read(save(tmp_path, name, content[:length]))


def test_a_matlab_file_that_crashes_its_reader_is_refused(tmp_path):
    content = bytearray(writers.mat(iq=NOISE))
    assert content[176] == 9  # the type of its numbers
    content[176] = 0
    with pytest.raises(InputError, match=r"MATLAB file whose header .* damaged.*a bad tag"):
        read(save(tmp_path, "x.mat", content))


@pytest.mark.parametrize("length", range(36, 44))
def test_so_is_a_wav_that_ends_just_before_its_samples(length, tmp_path):
    with pytest.raises(InputError, match="WAV file whose header is cut short"):
        read(save(tmp_path, "x.wav", writers.wav(NOISE)[:length]))


@pytest.mark.parametrize("name", ["16.wav", "columns.npy", "shorts.dat", "x.cf32.gz", "plain.csv"])
def test_what_comes_before_damage_is_used(name, tmp_path):
    content = KINDS[name](NOISE)
    whole, _ = read(save(tmp_path, name, content))
    cut = content[: len(content) * 3 // 4] + b"\nthe disk is full\n" * name.endswith("csv")
    part, notes = read(save(tmp_path, name, cut))
    assert len(part) > 0.7 * len(whole)
    np.testing.assert_array_equal(part[:-1], whole[: len(part) - 1])
    assert any("damaged" in note for note in notes)


WRITE_SOUND = writers.soundfile.write
ANTENNAS = NOISE.reshape(3, -1)
TOGETHER = writers.rails(ANTENNAS.T).reshape(-1, 6)


@pytest.mark.parametrize(
    "write",
    [
        lambda: writers.npy(ANTENNAS),
        lambda: writers.npy(ANTENNAS.T),
        lambda: writers.npy(writers.rails(ANTENNAS)),
        lambda: writers.npy(np.array([ANTENNAS.real, ANTENNAS.imag])),
        lambda: writers.mat(x=ANTENNAS.T),
        lambda: writers.written(np.savetxt, TOGETHER),
        lambda: writers.written(WRITE_SOUND, TOGETHER, RATE, "FLOAT", format="WAV"),
    ],
)
def test_several_antennas(write, tmp_path, monkeypatch):
    monkeypatch.setattr("aircomp.recordings.readers.npy.PIECE_SAMPLES", 300)
    monkeypatch.setattr("aircomp.recordings.readers.arrays.PIECE_SAMPLES", 300)
    np.testing.assert_allclose(read(save(tmp_path, "x", write()))[0], ANTENNAS, atol=1e-6)


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda: b"\x28\xb5\x2f\xfd" + bytes(99), "Zstandard"),
        (lambda: b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5"),
        (lambda: b"BLUEEEEIEEEI" + bytes(99), "MIDAS BLUE"),
        (lambda: pickle.dumps(NOISE, 4), "pickle"),
        (lambda: b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (lambda: b"<!DOCTYPE html>\n<title>404</title>", "web page"),
        (lambda: gzip.compress(gzip.compress(bytes(99))), "only one layer"),
        (lambda: writers.zipped({"a.cf32": b"", "b.cf32": b""}), "2 files .'a.cf32', 'b.cf32'"),
        (lambda: gzip.compress(writers.mat(x=NOISE)), "MATLAB file, which is not read packed"),
        (lambda: writers.mat(a=NOISE, b=NOISE), "several alike .'a', 'b'"),
        (lambda: writers.mat(s={"iq": NOISE}), "outside any struct"),
        (lambda: writers.npy(np.array([{}, {}])), "holds object"),
        (lambda: writers.npy(np.zeros((9, 99), complex)), r"shape \(9, 99\)"),
        (lambda: writers.wav(NOISE, "ULAW"), "compressed audio"),
        (lambda: writers.gnu_radio_header(0, 5, 4, False), "real numbers"),
        (lambda: writers.gnu_radio_header(0, 99), "samples of type 99"),
        (lambda: writers.gnu_radio_header(0).replace(b"\0\xab", b"\0\1"), "a header of 1 bytes"),
        (
            lambda: writers.written(WRITE_SOUND, np.zeros((9, 10)), RATE, format="WAV"),
            "10 channels",
        ),
        (lambda: writers.sdriq(NOISE, 12), "12 bits"),
        (lambda: b"frame:\n  slots: 2\n", "text file.*it has none"),
        (lambda: b"0.5\n0.25\n" * 9, "text file.*it has 1"),
        (lambda: b"5 1 2\n4 1 2\n" * 9, "text file.*it has 3"),
        (lambda: b"1, 2, " * 9999, "limit of 4096 characters"),
        (writers.meta, "SigMF metadata by another name"),
    ],
)
def test_what_is_not_read_is_refused_by_name_whatever_the_format(write, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read(save(tmp_path, "x.cf32", write()), format="cf32")


def test_mono_audio_is_refused_unless_the_user_knows_better(tmp_path):
    mono = writers.written(WRITE_SOUND, TOGETHER.ravel(), RATE, "FLOAT", format="WAV")
    with pytest.raises(InputError, match=r"a WAV file.*real-valued"):
        read(path := save(tmp_path, "x.wav", mono))
    np.testing.assert_allclose(read(path, format="cf32")[0], ANTENNAS.T.ravel(), atol=1e-6)


def test_a_format_reads_a_misnamed_file_but_does_not_apply_to_numbers(tmp_path):
    with pytest.raises(InputError, match="named as a WAV file"):
        read(path := save(tmp_path, "x.wav", writers.raw(NOISE)))
    np.testing.assert_allclose(read(path, format="float")[0], NOISE, atol=1e-6)
    samples, notes = read(save(tmp_path, "x.npy", writers.npy(NOISE)), format="short")
    np.testing.assert_allclose(samples, NOISE, atol=1e-6)
    assert "--format does not apply to a NumPy file, and is ignored" in notes


def test_a_pipe_of_something_else_is_refused(tmp_path):
    os.mkfifo(path := tmp_path / "x.cf32")
    writer = threading.Thread(target=path.write_bytes, args=[gzip.compress(bytes(99))])
    writer.start()
    with pytest.raises(InputError, match="a gzip file, and a pipe must carry raw samples"):
        read(path)
    writer.join()


@pytest.mark.parametrize("format", ["cf32", "ci16", "ci8", "cu8", "cu16", "cf16"])
def test_samples_are_never_taken_for_something_else(format, tmp_path):
    dtype, rng = f"<{format[1]}{int(format[2:]) // 8}", np.random.default_rng(2)
    middle = 2 ** (int(format[2:]) - 1) * (format[1] == "u")
    for level in (0, 0.5, 3, 20):
        for dc in (0, 50, -50):
            values = (
                (middle + dc + level * rng.normal(size=2000)).round().clip(min=-128).astype(dtype)
            )
            assert len(read(save(tmp_path, f"x.{format}", values.tobytes()))[0]) == 1000


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (writers.GQRX, "cf32, 20 MS/s, a centre of 5850 MHz from its name, as Gqrx writes it"),
        ("x-f2.412e9-s2e7.cfile", "20 MS/s, a centre of 2412 MHz from its name, as osmocom"),
        ("USRP-20260101_120000-433,92MHz-20MSps.complex", "433.92 MHz from its name, as URH"),
        ("baseband_5850000000Hz_12-00-00_01-01-2026.cf32", "5850 MHz from its name, as SDR++"),
        ("x.C8", "ci8 from its extension, as PortaPack names it"),
    ],
)
def test_it_says_what_it_took_from_a_name(name, words, tmp_path):
    assert words in read(save(tmp_path, name, bytes(80)))[1][0]


def test_a_header_and_the_options_come_before_the_name(tmp_path):
    path = save(tmp_path, "gqrx_20260101_120000_1000000_48000_fc.raw", writers.wav(NOISE))
    assert open_capture(path, FAST).sample_rate == RATE
    assert open_capture(path, FAST, rate="25 MS/s").sample_rate == 25e6


def test_unpacking_has_limits(tmp_path, monkeypatch):
    monkeypatch.setattr("aircomp.recordings.archives.ALWAYS_ALLOWED_BYTES", 2**20)
    samples, notes = read(save(tmp_path, "x.ci8.xz", lzma.compress(bytes(2**24), preset=0)))
    assert 2 * len(samples) < 2**21
    assert "over the limit of 1048576 bytes" in notes[-1]
    with pytest.raises(InputError, match="unpacks to over the limit"):
        read(save(tmp_path, "x.zip", writers.zipped({"x.ci8": bytes(2**24)})))
    monkeypatch.setattr("aircomp.recordings.archives.MAX_XZ_MEMORY", 2**16)
    with pytest.raises(InputError, match="bytes of memory"):
        read(tmp_path / "x.ci8.xz")
    monkeypatch.setattr("aircomp.recordings.readers.matlab.MAX_LOADED_VALUES", 2999)
    with pytest.raises(InputError, match=r"2999 values.*-v7\.3"):
        read(save(tmp_path, "x.mat", writers.mat(True, x=NOISE)))


@pytest.mark.parametrize("name", ["float.wav", "rows.npy", "sink.dat", "x.cf32.gz", "73.mat"])
def test_a_large_file_streams(name, tmp_path):
    count = 2**22  # 32 MiB as complex64
    path = save(tmp_path, name, KINDS[name](np.resize(NOISE[:50], count)))
    tracemalloc.start()
    try:
        assert sum(map(len, open_capture(path, FAST))) == count
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()
