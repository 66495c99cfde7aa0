"""The tap tables of published channel models.

TGn B, D, E and F: IEEE 802.11-03/940r4, with clusters summed, as tabulated by MathWorks and in
quadriga-lib. TDL-A and C: 3GPP TR 38.901, as tabulated in Sionna and HermesPy. Vehicles: Alexander,
Haley and Grant, Proceedings of the IEEE, 2011, as tabulated by MathWorks.
"""

from dataclasses import dataclass

import numpy as np

from aircomp.support.arrays import Doubles


@dataclass(frozen=True)
class TapTable:
    delays: Doubles
    """Rising. In nanoseconds, or for `SCALED_MODELS` in units of the RMS delay spread."""
    powers: Doubles
    doppler_hz: Doubles
    """A tap's spectrum reaches from zero to this."""


def _table(delays: str, powers_db: str, doppler_hz: str = "0") -> TapTable:
    columns = [np.array(text.split(), float) for text in (delays, powers_db, doppler_hz)]
    delay, decibels, doppler = np.array(np.broadcast_arrays(*columns))[:, np.argsort(columns[0])]
    return TapTable(delay, 10 ** (decibels / 10), doppler)


SCALED_MODELS = ("tdl-a", "tdl-c")

MODELS = {
    "tgn-b": _table(
        "0 10 20 30 40 50 60 70 80",
        "0 -5.4287 -2.5162 -5.8905 -9.1603 -12.5105 -15.6126 -18.7147 -21.8168",
    ),
    "tgn-d": _table(
        "0 10 20 30 40 50 60 70 80 90 110 140 170 200 240 290 340 390",
        "0 -0.9 -1.7 -2.6 -3.5 -4.3 -5.2 -6.1 -6.9 -7.8 -4.7 -7.3 -9.9 -12.5 -13.7 -18 -22.4 -26.7",
    ),
    "tgn-e": _table(
        "0 10 20 30 50 80 110 140 180 230 280 330 380 430 490 560 640 730",
        "-2.6 -3 -3.5 -3.9 0 -1.3 -2.6 -3.9 -3.4 -5.6 -7.7 -9.9 -12.1 -14.3 -15.4 -18.4 -20.7 "
        "-24.6",
    ),
    "tgn-f": _table(
        "0 10 20 30 50 80 110 140 180 230 280 330 400 490 600 730 880 1050",
        "-3.3 -3.6 -3.9 -4.2 0 -0.9 -1.7 -2.6 -1.5 -3 -4.4 -5.9 -5.3 -7.9 -9.4 -13.2 -16.3 -21.2",
    ),
    "tdl-a": _table(
        "0 0.3819 0.4025 0.5868 0.461 0.5375 0.6708 0.575 0.7618 1.5375 1.8978 2.2242 2.1718 "
        "2.4942 2.5119 3.0582 4.081 4.4579 4.5695 4.7966 5.0066 5.3043 9.6586",
        "-13.4 0 -2.2 -4 -6 -8.2 -9.9 -10.5 -7.5 -15.9 -6.6 -16.7 -12.4 -15.2 -10.8 -11.3 -12.7 "
        "-16.2 -18.3 -18.9 -16.6 -19.9 -29.7",
    ),
    "tdl-c": _table(
        "0 0.2099 0.2219 0.2329 0.2176 0.6366 0.6448 0.656 0.6584 0.7935 0.8213 0.9336 1.2285 "
        "1.3083 2.1704 2.7105 4.2589 4.6003 5.4902 5.6077 6.3065 6.6374 7.0427 8.6523",
        "-4.4 -1.2 -3.5 -5.2 -2.5 0 -2.2 -3.9 -7.4 -7.1 -10.7 -11.1 -5.1 -6.8 -8.7 -13.2 -13.9 "
        "-13.9 -15.8 -17.1 -16 -15.7 -21.6 -22.8",
    ),
    "rural-los": _table("0 83 183", "0 -14 -17", "0 492 -295"),
    "urban-approaching-los": _table("0 117 183 333", "0 -8 -10 -15", "0 236 -157 492"),
    "urban-crossing-nlos": _table("0 267 400 533", "0 -3 -5 -10", "0 295 -98 591"),
    "highway-los": _table("0 100 167 500", "0 -10 -15 -20", "0 689 -492 886"),
    "highway-nlos": _table("0 200 433 700", "0 -2 -5 -7", "0 689 -492 886"),
}
