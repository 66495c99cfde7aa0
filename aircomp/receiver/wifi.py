"""Receives legacy 802.11 frames at BPSK 1/2 from a stream, and passes over all others.

The search goes on inside a frame, so a wrong length cannot hide the frames that follow.
"""

import math
from dataclasses import dataclass

import numpy as np

from aircomp.arrays import Bits, Complex, Floats
from aircomp.decoders.trellis_native import NativeSearch
from aircomp.phy import ofdm, wifi
from aircomp.receiver import wifi_search as search
from aircomp.receiver.stream import Stream
from aircomp.receiver.wifi_demodulate import LARGEST_COST, demodulate

_SHORTEST_OCTETS = 5
_HEADER_SAMPLES = wifi.PREAMBLE_SAMPLES + 3 * ofdm.SYMBOL_SAMPLES
# A frame waits this long past its end, by when any that ends sooner has been found.
_RELEASE_SAMPLES = 160
# False candidates get this much time: one in so many samples, and so many at once.
_SAMPLES_A_MISS, _MISSES_AT_ONCE = 500, 64
_STRONG_SHARE = 0.8  # these have an allowance of their own, which a weak tone cannot use up


@dataclass(frozen=True)
class WifiFrame:
    start: float
    """Where in the stream its first sample arrived, averaged over the echoes."""
    psdu: bytes
    fcs_ok: bool
    cfo: float
    """Cycles a sample."""
    power: float
    snr_db: float


@dataclass
class WifiCounts:
    preambles: int = 0
    signal_valid: int = 0
    other_rates: int = 0
    too_long: int = 0
    cut_short: int = 0
    fcs_bad: int = 0
    fcs_ok: int = 0


@dataclass(frozen=True, order=True)
class _Announced:
    end: int
    start: int
    octets: int
    cfo: float


class WifiReceiver:
    def __init__(self, max_octets: int = wifi.MAX_OCTETS) -> None:
        self._max_octets, self._viterbi = max_octets, NativeSearch("auto")
        self.counts = WifiCounts()
        self._searched, self._last_start = 0, -math.inf
        self._stream = Stream(-search.EARLIEST)
        self._announced: list[_Announced] = []
        self._miss_debts = [-math.inf, -math.inf]  # the positions at which each is paid off

    def push(self, samples: Complex) -> list[WifiFrame]:
        """The frames that `samples` complete, in the order of their ends."""
        self._search(samples)
        return self._release(self._stream.end - _RELEASE_SAMPLES)

    def flush(self) -> list[WifiFrame]:
        """Call this once, at the end of the stream."""
        end = self._stream.end
        self._search(np.zeros(2 * _HEADER_SAMPLES, np.complex64))
        frames = self._release(end + ofdm.CYCLIC_PREFIX)
        self.counts.cut_short += len(self._announced)
        return frames

    def _search(self, samples: Complex) -> None:
        stream = self._stream
        starts = (announced.start for announced in self._announced)
        stream.extend(samples, min([self._searched - search.EARLIEST, *starts]))
        tiles = (stream.end - self._searched - _HEADER_SAMPLES) // search.TILE
        if tiles > 0:
            unsearched = stream.since(self._searched - search.LOOK_BACK)
            for offset, share, cfo in search.find_candidates(unsearched, tiles):
                self._examine(self._searched + offset, share >= _STRONG_SHARE, cfo)
            self._searched += tiles * search.TILE

    def _examine(self, position: int, is_strong: bool, cfo: float) -> None:
        debt = max(self._miss_debts[is_strong], position)
        if debt - position > _SAMPLES_A_MISS * _MISSES_AT_ONCE:
            return
        found = search.synchronize(self._stream.since(position - search.EARLIEST), cfo)
        if found is None:
            self._miss_debts[is_strong] = debt + _SAMPLES_A_MISS
            return
        start = position - search.EARLIEST + found[0]
        if abs(start - self._last_start) > ofdm.SYMBOL_SAMPLES:
            self._last_start = start
            self.counts.preambles += 1
            self._read_signal(start, found[1])

    def _read_signal(self, start: int, cfo: float) -> None:
        header = demodulate(self._stream.since(start)[:_HEADER_SAMPLES], cfo)
        bits = self._decode(header.costs[: ofdm.DATA]).tolist()
        octets = sum(bit << place for place, bit in enumerate(bits[5:17]))
        if sum(bits) % 2 or not bits[3] or bits[4] or octets < _SHORTEST_OCTETS:
            return
        self.counts.signal_valid += 1
        if tuple(bits[:4]) != wifi.LOWEST_RATE or header.is_rotated:
            self.counts.other_rates += 1
        elif octets > self._max_octets:
            self.counts.too_long += 1
        else:
            self._announced.append(
                _Announced(start + wifi.wifi_samples(octets), start, octets, cfo)
            )

    def _release(self, up_to: int) -> list[WifiFrame]:
        whole = sorted(announced for announced in self._announced if announced.end <= up_to)
        self._announced = [announced for announced in self._announced if announced.end > up_to]
        return [self._read_data(announced) for announced in whole]

    def _read_data(self, announced: _Announced) -> WifiFrame:
        samples = self._stream.since(announced.start)[: announced.end - announced.start]
        frame = demodulate(samples, announced.cfo)
        bits = self._decode(frame.costs[ofdm.DATA :][: 2 * wifi.coded_steps(announced.octets)])
        # The service field starts with seven zeros, which show the scrambler's state.
        state = int(np.packbits(bits[:7])[0]) >> 1
        bits[7:] ^= np.resize(wifi.scrambler_period(state), len(bits) - 7)
        payload = bits[wifi.SERVICE_BITS :][: 8 * announced.octets]
        psdu = np.packbits(payload, bitorder="little").tobytes()
        fcs_ok = wifi.with_fcs(psdu[: -wifi.FCS_OCTETS]) == psdu
        self.counts.fcs_ok += fcs_ok
        self.counts.fcs_bad += not fcs_ok
        snr_db = 10 * math.log10(frame.power / frame.noise)
        return WifiFrame(
            announced.start + frame.delay, psdu, fcs_ok, frame.cfo, frame.power, snr_db
        )

    def _decode(self, costs: Floats) -> Bits:
        return self._viterbi.full_state(costs, LARGEST_COST)
