"""Each kind of file as its own program writes it. `x` is complex, within +-1, at `RATE`."""

import bz2
import gzip
import io
import json
import lzma
import re
import struct
import tarfile
import zipfile
import zlib

import numpy as np
import soundfile
import soxr

from tests.learning.support import extra

RATE, FREQUENCY = 20_000_000, 5_850_000_000


def rails(x, dtype="<f4", peak=1):
    """(sample, rail)"""
    pairs = np.stack([x.real, x.imag], axis=-1) * peak
    return (pairs if np.dtype(dtype).kind == "f" else np.round(pairs)).astype(dtype)


def as_recorded(x, factor=1, above=0.0, rate=10e6):
    """By a radio that is `factor` times as fast as `rate`, and tuned that far above the signal."""
    x = np.ascontiguousarray(soxr.resample(rails(x, "<f8"), 1, factor)).view(complex).ravel()
    return x * np.exp(-2j * np.pi * above / (factor * rate) * np.arange(len(x)))


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def wav(x, subtype="PCM_16", format="WAV", **options):
    return written(soundfile.write, rails(x), RATE, subtype, format=format, **options)


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def wav_by_hand(x, before=b"", after=b"", length=None):
    data = rails(x, "<i2", 30_000).tobytes()
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, RATE, 4 * RATE, 4, 16))
    size = struct.pack("<I", len(data) if length is None else length)
    body = b"WAVE" + layout + before + b"data" + size + data + after
    return b"RIFF" + struct.pack("<I", len(body) if length is None else length) + body


def npy(array):
    return written(np.save, array)


def mat(compressed=False, level="5", **variables):
    savemat = extra("scipy.io").savemat
    return written(savemat, variables, format=level, do_compression=compressed)


def mat_73(x):
    file = io.BytesIO()
    with extra("h5py").File(file, "w", userblock_size=512) as hdf:
        pairs = rails(x, "<f8").view([("real", "<f8"), ("imag", "<f8")])
        hdf.create_dataset("rx", data=pairs.T, compression="gzip")
        hdf["Fs"] = [[float(RATE)]]
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]


def sdriq(x, bits=24):
    header = struct.pack("<IQQII", RATE, FREQUENCY, 1_700_000_000_000, bits, 0)
    data = rails(x, "<i2" if bits == 16 else "<i4", 2 ** (bits - 2)).tobytes()
    return header + struct.pack("<I", zlib.crc32(header)) + data


def gnu_radio_header(count, kind=5, size=8, is_complex=True, frequency=FREQUENCY):
    def dictionary(**fields):
        entries = (
            struct.pack(">BBBH", 9, 7, 2, len(k)) + k.encode() + v for k, v in fields.items()
        )
        return b"".join(entries) + b"\6"

    extras = dictionary(rx_freq=struct.pack(">Bd", 4, frequency))
    fixed = dictionary(
        strt=struct.pack(">BQ", 11, 149 + len(extras)),
        bytes=struct.pack(">BQ", 11, count),
        rx_rate=struct.pack(">Bd", 4, RATE),
        rx_time=struct.pack(">BIBQBd", 12, 2, 11, 0, 4, 0),
        cplx=bytes([not is_complex]),
        type=struct.pack(">Bi", 3, kind),
        size=struct.pack(">Bi", 3, size),
        version=struct.pack(">Bi", 3, 0),
    )
    return fixed + extras


def gnu_radio(x):
    """A tag at the start leaves an empty segment, and a kill leaves the last one uncounted."""
    first, second, last = (rails(part).tobytes() for part in np.array_split(x, 3))
    segments = (0, b""), (len(first), first), (len(second), second), (0, last)
    return b"".join(gnu_radio_header(count) + data for count, data in segments)


def text(x, line="{i}, {q}\n", heading="", encoding="utf-8", decimal="."):
    lines = (
        line.format(n=n, i=i, q=q) for n, (i, q) in enumerate(rails(x, "<f8").round(4).tolist())
    )
    return (heading + "".join(lines).replace(".", decimal)).encode(encoding)


def meta(captures=(), **fields):
    def core(plain):
        return {f"core:{key}": value for key, value in plain.items()}

    fields = {"datatype": "cf32_le", "sample_rate": RATE} | fields
    return json.dumps({"global": core(fields), "captures": [*map(core, captures)]}).encode()


def collection(*names):
    streams = [{"name": name, "hash": "0"} for name in names]
    return json.dumps({"collection": {"core:streams": streams}}).encode()


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            (member := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def raw(x, dtype="<f4", peak=1):
    return rails(x, dtype, peak).tobytes()


GQRX = f"gqrx_20260101_120000_{FREQUENCY}_{RATE}_fc.raw"
SIDECAR = f"center_frequency={FREQUENCY}\r\nsample_rate={RATE}\r\n".encode()

# By the name to open: its content, or that of several files.
STATING_THEIR_RATE = {
    "16.wav": wav,
    "8.wav": lambda x: wav(x, "PCM_U8"),
    "24.wav": lambda x: wav(x, "PCM_24", "WAVEX"),
    "32.wav": lambda x: wav(x, "PCM_32"),
    "float.wav": lambda x: wav(x, "FLOAT"),
    "double.wav": lambda x: wav(x, "DOUBLE"),
    "big-endian.wav": lambda x: wav(x, "PCM_24", endian="BIG"),
    "rf64.wav": lambda x: wav(x, format="RF64"),
    "bw64.wav": lambda x: b"BW64" + wav(x, "FLOAT", "RF64")[4:],
    "wave64.w64": lambda x: wav(x, format="W64"),
    "chunks.wav": lambda x: wav_by_hand(
        x, chunk(b"auxi", bytes(99_999)), chunk(b"LIST", bytes(80))
    ),
    "killed.wav": lambda x: wav_by_hand(x, length=0),
    "stale.wav": lambda x: wav_by_hand(x, length=4000),
    "piped.wav": lambda x: wav_by_hand(x, length=2**32 - 1),
    "a-wav.cf32": wav,
    "wav.gz": lambda x: gzip.compress(wav(x), 1),
    "5.mat": lambda x: mat(iq=x, fs=RATE, note="hello", taps=np.ones(9)),
    "7.mat": lambda x: mat(True, I=x.real, Q=x.imag, sample_rate=RATE, t=np.arange(len(x))),
    "4.mat": lambda x: mat(level="4", columns=rails(x, "<f8"), Fs=RATE),
    "73.mat": mat_73,
    "24.sdriq": sdriq,
    "16.sdriq": lambda x: sdriq(x, 16),
    "sink.dat": gnu_radio,
    "shorts.dat": lambda x: gnu_radio_header(4 * len(x), 1, 4, False) + raw(x, "<i2", 9000),
    "apart.dat": lambda x: {"apart.dat": raw(x), "apart.dat.hdr": gnu_radio_header(8 * len(x))},
    GQRX: raw,
    f"{GQRX}.xz": lambda x: lzma.compress(raw(x), preset=0),
    "air-f5.850000e+09-s2.000000e+07-t20260101120000.cfile": raw,
    "HackRF-20260101_120000-5_85GHz-20MSps-20MHz.complex16s": lambda x: raw(x, "i1", 120),
    "BBD_0001.C16": lambda x: {"BBD_0001.C16": raw(x, "<i2", 9000), "BBD_0001.TXT": SIDECAR},
    "all.sigmf-collection": lambda x: {
        "all.sigmf-collection": collection("x"),
        "x.sigmf-meta": meta(),
        "x.sigmf-data": raw(x),
    },
    "foreign.sigmf": lambda x: tarred(
        {"d/x.sigmf-meta": meta([{"header_bytes": 3}], dataset="y.bin"), "d/y.bin": b"abc" + raw(x)}
    ),
    "pair.tgz": lambda x: gzip.compress(
        tarred({"x.sigmf-data": raw(x), "x.sigmf-meta": meta()}), 1
    ),
}
STATING_NONE = {
    "complex.npy": lambda x: npy(x[None]),
    "columns.npy": lambda x: npy(rails(x, ">i2", 9000)),
    "rows.npy": lambda x: npy(rails(x, "<i8", 9000).T.copy()),
    "fortran.npy": lambda x: npy(np.asfortranarray(rails(x))),
    "fields.npy": lambda x: npy(rails(x, "<i2", 9000).view("<i2,<i2")),
    "flat.npy": lambda x: npy(rails(x).ravel()),
    "one.npz": lambda x: written(np.savez_compressed, x),
    "plain.csv": text,
    "spaces.dat": lambda x: text(x, "{i:9.4f} {q:.4e}\r", "# by a script\r\r% 1 2 3\r"),
    "counted.txt": lambda x: text(x, "{n}\t{i}\t{q}\r\n", "Rate\t1e7\r\n\r\n", "utf-16"),
    "named.csv": lambda x: text(x, '"{q}","{i}",7\r\n', '"Q (V)","I (V)",gain\r\n', "utf-8-sig"),
    "german.csv": lambda x: text(x, "{i};{q}\r\n", "sep=;\r\nRe;Im \u00b5V\r\n", "cp1252", ","),
    "remarks.csv": lambda x: text(x, "12:00:01,{q},{i},looks fine\n", "Time,Q,I,Remarks\n"),
    "accounts.csv": lambda x: re.sub(rb"-([\d.]+)", rb"(\1)", text(x)),
    "savetxt.txt": lambda x: written(np.savetxt, x, "%.4e"),
    "matlab.csv": lambda x: text(x, "{i}{q:+}i\n"),
    "text.gz": lambda x: gzip.compress(text(x), 1),
    "x.cf32.gz": lambda x: gzip.compress(raw(x), 1),
    "x.sc16q11.bz2": lambda x: bz2.compress(raw(x, "<i2", 2000), 1),
    "x.zip": lambda x: zipped({"d/x.cs16": raw(x, "<i2", 9000), "__MACOSX/._x.cs16": b"1"}),
}
KINDS = STATING_THEIR_RATE | STATING_NONE


def save(folder, name, content):
    for own, data in (content if isinstance(content, dict) else {name: content}).items():
        (folder / own).write_bytes(data)
    return folder / name
