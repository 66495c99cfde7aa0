"""What a file is, by its first bytes. Each pattern is too long for samples to match by chance."""

import re
import zlib

from aircomp.support.text import decode_text

HEAD_BYTES = 4096

WAV, NUMPY, MATLAB = "a WAV file", "a NumPy file", "a MATLAB file"
SDRANGEL, GNU_RADIO = "an SDRangel file", "a GNU Radio meta file"
TEXT, ZIP, TAR = "a text file", "a zip archive", "a tar archive"
COMPRESSED = {"a gzip file": "gzip", "a bzip2 file": "bzip2", "an xz file": "xz"}

_READ = {
    WAV: rb"(RIFF|RIFX|RF64|BW64)(....WAVE|.{0,7}\Z)|riff\x2e\x91\xcf\x11",
    NUMPY: rb"\x93NUMPY",
    MATLAB: rb"MATLAB \d\.\d MAT-file",
    GNU_RADIO: rb"[\x07\x09]\x07\x02\x00.(strt|bytes|rx_rate|rx_time|cplx|type|size|version)",
    ZIP: rb"PK(\x03\x04|\x05\x06)",
    TAR: rb".{257}ustar",
    "a gzip file": rb"\x1f\x8b\x08[\x00-\x1f]",
    "a bzip2 file": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "an xz file": rb"\xfd7zXZ\x00",
}
_UNPACK, _EXPORT = "unpack it first", "export its I/Q samples as SigMF, WAV or raw cf32"
_NO_SAMPLES = "name the recording itself"
_NOT_READ = {
    "a Zstandard file": (rb"\x28\xb5\x2f\xfd", _UNPACK),
    "an LZ4 file": (rb"\x04\x22\x4d\x18", _UNPACK),
    "a 7-Zip archive": (rb"7z\xbc\xaf\x27\x1c", _UNPACK),
    "a RAR archive": (rb"Rar!\x1a\x07", _UNPACK),
    "an HDF5 file": (rb"\x89HDF\r\n\x1a\n", _EXPORT),
    "a MIDAS BLUE file": (rb"BLUE(IEEE|EEEI)", _EXPORT),
    "an NI TDMS file": (rb"TDSm.\x00\x00\x00", _EXPORT),
    "a SatDump ZIQ file": (rb"ZIQ[_2]", _EXPORT),
    "an Octave binary file": (rb"Octave-1-[LB]", "save it with -v7"),
    "a Parquet file": (rb"PAR1", _EXPORT),
    "a Python pickle": (rb"\x80[\x04\x05]\x95....\x00\x00\x00\x00[\x8c\x7d\x5d]", "use numpy.save"),
    "a FLAC file": (rb"fLaC", "convert it to WAV"),
    "an Ogg file": (rb"OggS\x00", _EXPORT),
    "an MP3 file": (rb"ID3[\x02-\x04]\x00", _EXPORT),
    "an AIFF file": (rb"FORM....AIF[FC]", "convert it to WAV"),
    "a RIFF file that is not WAV, or has a damaged header": (rb"RIFF|RF64", _EXPORT),
    "a packet capture": (rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n", _EXPORT),
    "a PNG picture": (rb"\x89PNG\r\n", _NO_SAMPLES),
    "a JPEG picture": (rb"\xff\xd8\xff...(JFIF|Exif)", _NO_SAMPLES),
    "a PDF document": (rb"%PDF-", _NO_SAMPLES),
    "a program": (rb"\x7fELF", _NO_SAMPLES),
    "a Git LFS pointer": (rb"version https://git-lfs", "fetch the file with `git lfs pull`"),
    "a web page or XML file": (rb"\s*<(!(?i:doctype)|html|\?xml)", _NO_SAMPLES),
}


def kind_of(head: bytes) -> str | None:
    """None for raw samples."""
    patterns = _READ | {kind: pattern for kind, (pattern, _) in _NOT_READ.items()}
    for kind, pattern in patterns.items():
        if re.match(pattern, head, re.DOTALL):
            return kind
    if head[28:32] == zlib.crc32(head[:28]).to_bytes(4, "little") and any(head[:4]):
        return SDRANGEL
    return TEXT if _is_text(head) else None


def remedy_for(kind: str) -> str | None:
    """None for a kind that is read."""
    return _NOT_READ[kind][1] if kind in _NOT_READ else None


def _is_text(head: bytes) -> bool:
    text = decode_text(head)[:-1]  # the last character may be cut
    if len(text) < 8 or re.search(r"[\x00-\x08\x0b\x0e-\x19\x1b-\x1f\x7f]", text):
        return False
    if sum(map(str.isascii, text)) < 0.9 * len(text):
        return False
    has_lines = re.search(r"[\r\n]", text) and len(re.findall(r"\w", text)) > 0.1 * len(text)
    return bool(has_lines or re.match(r'\s*\{\s*"|([-+]?[\d.][-+\d.eij]*[,; \t]+){40}', text))
