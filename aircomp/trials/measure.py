"""A worker's job: one batch of one point. Only its timings depend on where and when it runs."""

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aircomp import __version__
from aircomp.codes.ldpc import LdpcCode
from aircomp.decoders.interface import Decoder
from aircomp.errors import InputError
from aircomp.phy import ofdm
from aircomp.phy.transmitter import frame_waveform
from aircomp.profile import Profile
from aircomp.profile.loading import with_overrides
from aircomp.profile.parts import own_part
from aircomp.receiver.decode import decoder_for
from aircomp.simulation.collision import collide
from aircomp.support.arrays import Bits, Complex
from aircomp.trials import reception
from aircomp.trials.hardware import processor_name
from aircomp.trials.kept_iq import KeptRound
from aircomp.trials.known_frames import KnownFrame, known_frame
from aircomp.trials.own_parts import Parcel, parts_of, unpacked
from aircomp.trials.point import Point
from aircomp.trials.records import Batch, FrameRecord, Snapshot
from aircomp.trials.symbol_level import collide_symbols

_PHASE_BINS = 71  # odd, so that the usual fixed phases fall inside a bin
_KEPT_DECODERS = 256  # points advance side by side, and each new decoder is warmed up


@dataclass(frozen=True)
class BatchOrder:
    point: Point
    point_number: int
    batch: int
    seed: int
    kept: KeptRound | None
    """The samples travel with the job, so that a cluster needs no shared disk."""
    version: str
    parcels: list[Parcel]
    """The user's own parts, if the job leaves this process."""


def decoder_of(point: Point) -> Decoder:
    return _decoder(point.profile, point.method.codeword_bits, point.method.codeword_rate)[0]


@lru_cache(maxsize=_KEPT_DECODERS)
def _decoder(profile: Profile, codeword_bits: int | str, rate: str) -> tuple[Decoder, list[object]]:
    """With the ways of receiving that it has been through."""
    code = LdpcCode(codeword_bits, rate) if isinstance(codeword_bits, int) else None
    if (profile.frame.code, profile.receiver.decoder) == ("ldpc", "auto"):
        # Error curves are the paper's decoder's unless another is named, in every release.
        profile = with_overrides(profile, {"receiver.decoder": "ldpc-jd"})
    return decoder_for(profile, code), []


def measure(job: BatchOrder) -> Batch:
    if job.version != __version__:
        raise InputError(
            f"a worker has aircomp {__version__}, not {job.version}; install one version everywhere"
        )
    with unpacked(job.parcels):
        _warm_up(job)
        return _batch(job)


def _batch(job: BatchOrder) -> Batch:
    records, snapshot = [], None
    for number in job.point.frames_of(job.batch):
        # The point is no part of the seed: all decoders and SNRs meet the same frames.
        sent, received = _run_frame(job, number, np.random.default_rng([job.seed, number]))
        records.append(_score(sent, received))
        if job.batch == 0 and snapshot is None and received.view:
            snapshot = _snapshot(*received.view)
    return Batch(job.point_number, job.batch, processor_name(), records, snapshot)


def _warm_up(job: BatchOrder) -> None:
    """Keeps compiling, loading and the making of tables out of the timings, whoever's decoder."""
    point, method = job.point, job.point.method
    decoder, warmed = _decoder(point.profile, method.codeword_bits, method.codeword_rate)
    way = method.level, method.knowledge, [own_part(*part) for part in parts_of([point])]
    if way not in warmed:
        if method.level == "waveform":
            reception.warm_up(point.profile, decoder)
        if method.knowledge == "genie":
            _run_frame(job, 0, np.random.default_rng(0))
        warmed.append(way)


def _run_frame(
    job: BatchOrder, number: int, rng: np.random.Generator
) -> tuple[KnownFrame | Bits, reception.ReceivedFrame]:
    point, profile, method = job.point, job.point.profile, job.point.method
    decoder = decoder_of(point)
    if job.kept:
        frame, samples = job.kept.frame(number % point.batch_frames, profile)
        if method.snr_db != "as-received":
            samples = reception.lowered_to(method.snr_db, samples, profile, decoder, rng)
        return frame, reception.receive_samples(samples, profile, decoder)
    if method.codeword_bits != "off":
        bits = rng.integers(0, 2, (profile.frame.slots, decoder.code.k), np.uint8)
        collided = collide_symbols(bits, decoder.code, point, rng)
        return bits, reception.receive_symbols(*collided, decoder)
    frame = known_frame(profile, int(rng.integers(2**32)))
    if method.level == "symbol":
        collided = collide_symbols(frame.source_bits, decoder.code, point, rng)
        return frame, reception.receive_symbols(*collided, decoder)
    waveforms = {
        slot: frame_waveform(header, frame.levels[slot], profile)
        for slot, header in enumerate(frame.headers)
    }
    radio = profile.radio
    collision = collide(waveforms, point.channel, radio.sample_rate, rng, antennas=radio.antennas)
    if method.knowledge == "genie":
        return frame, reception.receive_as_genie(collision, profile, decoder)
    return frame, reception.receive_samples(collision.samples, profile, decoder)


def _score(sent: KnownFrame | Bits, received: reception.ReceivedFrame) -> FrameRecord:
    bits = sent.source_bits if isinstance(sent, KnownFrame) else sent
    answer = received.sum_bits
    if answer is None:  # a frame that was never found scores as the best blind guess
        answer = np.full(bits.shape[1], len(bits) // 2, np.uint8)
    error, signal = sent.energies(answer) if isinstance(sent, KnownFrame) else (0.0, 0.0)
    return FrameRecord(
        bits=len(answer),
        wrong_bits=int(np.count_nonzero(answer != bits.sum(axis=0))),
        is_detected=received.sum_bits is not None,
        error_energy=error,
        signal_energy=signal,
        iterations=received.iterations,
        decode_seconds=received.decode_seconds,
        receive_seconds=received.receive_seconds,
        snr_db=received.snr_db,
    )


def _snapshot(symbols: Complex, gains: Complex) -> Snapshot:
    first = np.abs(gains[:, : ofdm.DATA]).astype(float)
    phases = [np.angle(b * a.conj()) for a, b in itertools.combinations(gains, 2)]
    counts, _ = np.histogram(phases, _PHASE_BINS, (-np.pi, np.pi))
    carrier = slice(int(first.min(axis=0).argmax()), None, ofdm.DATA)
    relative = symbols[carrier] / (gains[0, carrier] + 1e-30)
    return Snapshot(
        (first / (np.sqrt(np.mean(first**2)) + 1e-30)).round(3).tolist(),
        counts.tolist(),
        [(round(z.real, 3), round(z.imag, 3)) for z in relative.tolist()],
    )
