"""A point's frames as one row, and the rows as results.csv."""

import csv
import io
import math
from typing import Any

import numpy as np

from aircomp.phy.transmitter import shape_of
from aircomp.phy.uplink import MIN_GAP_SAMPLES
from aircomp.trials.intervals import clustered_rate, proportion, ratio
from aircomp.trials.journal import FORMAT_VERSION
from aircomp.trials.measure import decoder_of
from aircomp.trials.tally import Tally

Row = dict[str, Any]


def row_of(tally: Tally, names: list[str]) -> Row:
    point, profile = tally.point, tally.point.profile
    frames = [frame for batch in tally.counted for frame in batch.frames]
    found = [frame for frame in frames if frame.is_detected]
    wrong, bits = np.array([frame.wrong_bits for frame in frames]), frames[0].bits
    decode_ms = [1e3 * frame.decode_seconds for frame in found]
    seconds = np.array([frame.receive_seconds for frame in frames])
    snrs = [frame.snr_db for frame in found if frame.snr_db is not None]
    measured_snr_db = float(np.mean(snrs)) if snrs else math.nan

    air_seconds = (shape_of(profile).samples + MIN_GAP_SAMPLES) / profile.radio.sample_rate
    # Frames queue, so the pace is that of the air or of the receiver's mean, whichever is slower.
    spent = seconds if seconds.mean() > air_seconds else np.full(len(frames), air_seconds)
    megabits = (wrong == 0) * bits * profile.frame.slots / 1e6
    measures = {
        "sum_ber": clustered_rate(wrong, bits),
        "frame_error_rate": proportion(int(np.count_nonzero(wrong)), len(frames)),
        "aggregate_nmse": ratio(
            [frame.error_energy for frame in frames], [frame.signal_energy for frame in frames]
        ),
        "iterations": ratio([frame.iterations for frame in found]),
        "decode_ms": ratio(decode_ms),
        "receive_ms": ratio(1e3 * seconds),
        "throughput_mbps": ratio(megabits, spent * (point.method.codeword_bits == "off")),
    }
    row = {name: point.value_of(name) for name in names} | {
        "decoder": decoder_of(point).name,
        "snr_db": measured_snr_db if point.method.snr_db == "as-received" else point.method.snr_db,
        "measured_snr_db": measured_snr_db,
        "frames": len(frames),
        "frame_errors": int(np.count_nonzero(wrong)),
        "frames_undetected": len(frames) - len(found),
        "sum_bits": bits * len(frames),
        "sum_bit_errors": int(wrong.sum()),
        "stopped_by": "errors" if tally.has_enough_errors else "budget",
    }
    for name, interval in measures.items():
        row |= dict(zip((name, f"{name}_low", f"{name}_high"), interval, strict=True))
    spread = float(np.std(decode_ms, ddof=1)) if len(found) > 1 else math.nan
    return row | {"decode_ms_sd": spread, "format_version": FORMAT_VERSION}


def shown(value: Any, digits: int = 10) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.{digits}g}"
    return str(value)


def shown_rate(row: Row, name: str) -> str:
    """No errors seen is a bound, not a zero."""
    return f"{row[name]:.2e}" if row[name] else f"< {row[f'{name}_high']:.1e}"


def as_csv(rows: list[Row]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    )
    return text.getvalue().encode()


def _cell(value: Any) -> str:
    looks_like_a_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@"))
    return f"'{value}" if looks_like_a_formula else shown(value)
