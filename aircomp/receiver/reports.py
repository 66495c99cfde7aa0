"""What the receiver tells its user about each frame, and about all of them."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from aircomp.phy import ofdm
from aircomp.receiver.decode.thorough import Decoding
from aircomp.receiver.demodulate import BACK_OFF, Spectra
from aircomp.receiver.diagnosis import disturbance_of
from aircomp.receiver.estimate.channel_model import CLOCK_PER_PPM
from aircomp.receiver.verify import STAGES, CheckedFrame

_NEIGHBOURS = np.diff(ofdm.USED_CARRIERS) == 1
_RADIANS_A_SYMBOL = 2 * math.pi * ofdm.SYMBOL_SAMPLES  # at one cycle a sample


@dataclass(frozen=True, kw_only=True)
class DeviceReport:
    slot: int
    power_db: float
    """Received power; 0 dB is a sample amplitude of one, which is full scale for integer files."""
    snr_db: float
    delay_samples: float
    """Mean delay of its echoes after the frame's `start_sample`."""
    cfo_hz: float
    clock_ppm: float
    decoded: bool = True
    """Whether its own bits passed their check. If not, the frame's sum is of the others."""


@dataclass(frozen=True, kw_only=True)
class FrameReport:
    """Fields that a frame was lost too early to have are None."""

    start_sample: int
    stage: str
    """The last of "detected", "synchronized", "decoded", "verified" and "accepted" it reached."""
    problem: str | None
    """Why it got no further."""
    saturated_fraction: float
    """The share of samples that the receiver's converter seems to have clipped."""
    offset_hz: float = 0.0
    """The devices' mean carrier offset, if it was large enough to be removed first; or else 0."""
    snr_db: float | None = None
    devices: tuple[DeviceReport, ...] = ()
    iterations: float | None = None
    """Decoder iterations a codeword, over all attempts."""
    reestimations: int | None = None
    round_id: int | None = None
    group: int | None = None
    index: int | None = None
    clipped_values: int | None = None
    """How many of this frame's values the devices clipped to the scale."""
    interference_db: float | None = None
    """Mean power of the tones and bursts that were found, over the devices'. None if none were."""
    interfered_fraction: float = 0.0
    """The share of the frame in which interference, less the tones, was stronger than the noise."""
    doppler_hz: float = 0.0
    """About the largest Doppler shift; 0 if the channel moved too little to matter."""


@dataclass(kw_only=True)
class Counts:
    """Running totals. Each stage's count includes the frames that went on to later stages."""

    samples: int = 0
    samples_blanked: int = 0
    """NaN, infinite or absurdly large samples, which were replaced by silence."""
    frames_detected: int = 0
    frames_synchronized: int = 0
    frames_decoded: int = 0
    frames_verified: int = 0
    frames_accepted: int = 0
    problems: Counter[str] = field(default_factory=Counter)
    """How many frames had each `FrameReport.problem`."""
    offset_hz: float = 0.0
    """`FrameReport.offset_hz` of the latest frame in which a device was heard."""
    partial_frames: int = 0
    """Accepted ones that lack a device which was heard but could not be decoded."""
    interfered_frames: int = 0
    largest_doppler_hz: float = 0.0


def count_frame(counts: Counts, checked: CheckedFrame, sample_rate: float) -> None:
    reached, decoding = STAGES.index(checked.stage), checked.frame.decoding
    counts.frames_detected += 1
    counts.frames_synchronized += reached >= 1
    counts.frames_decoded += reached >= 2
    counts.frames_verified += reached >= 3
    counts.frames_accepted += reached >= 4
    if checked.problem:
        counts.problems[checked.problem] += 1
    if decoding:
        counts.offset_hz = offset_hz_of(checked, sample_rate)
        counts.partial_frames += reached >= 4 and len(decoding.slots) < len(decoding.model.slots)
        found = disturbance_of(checked.frame.spectra, decoding.model, sample_rate)
        counts.interfered_frames += found.interference_db is not None
        counts.largest_doppler_hz = max(counts.largest_doppler_hz, found.doppler_hz)


def offset_hz_of(checked: CheckedFrame, sample_rate: float) -> float:
    """What was removed, made more exact by what the pilots then found."""
    offset, decoding = checked.frame.spectra.offset, checked.frame.decoding
    if offset and decoding:
        left = decoding.model.carrier.tolist()
        offset += sum(left) / (len(left) * _RADIANS_A_SYMBOL)
    return offset * sample_rate


def report_on(checked: CheckedFrame, sample_rate: float) -> FrameReport:
    spectra, decoding = checked.frame.spectra, checked.frame.decoding
    report = FrameReport(
        start_sample=spectra.start,
        stage=checked.stage,
        problem=checked.problem,
        saturated_fraction=spectra.saturated_fraction,
        offset_hz=offset_hz_of(checked, sample_rate),
    )
    if decoding:
        snr_db, devices = _describe_devices(decoding, spectra, sample_rate)
        report = replace(
            report,
            snr_db=snr_db,
            devices=devices,
            iterations=decoding.iterations,
            reestimations=decoding.reestimations,
            **disturbance_of(spectra, decoding.model, sample_rate)._asdict(),
        )
    if checked.contribution:
        header = checked.contribution.header
        report = replace(
            report,
            round_id=header.round_id,
            group=header.group,
            index=header.index,
            clipped_values=header.clipped,
        )
    return report


def _describe_devices(
    decoding: Decoding, spectra: Spectra, sample_rate: float
) -> tuple[float, tuple[DeviceReport, ...]]:
    """The frame's SNR in dB, and each device's figures."""
    model = decoding.model
    response, powers = model.response, model.powers.tolist()
    alike = np.vecdot(response[..., 1:] * _NEIGHBOURS, response[..., :-1]).sum(axis=1)
    turns = np.angle(alike) / (2 * np.pi)
    columns = (
        model.slots.tolist(),
        powers,
        turns.tolist(),
        model.carrier.tolist(),
        model.clock.tolist(),
    )
    return _decibels(sum(powers) / model.noise), tuple(
        DeviceReport(
            slot=slot,
            power_db=_decibels(power * spectra.peak**2 * ofdm.USED / ofdm.FFT_SIZE),
            snr_db=_decibels(power / model.noise),
            delay_samples=turn * ofdm.FFT_SIZE - BACK_OFF,
            cfo_hz=(spectra.offset + carrier / _RADIANS_A_SYMBOL) * sample_rate,
            clock_ppm=clock / CLOCK_PER_PPM,
            decoded=slot in decoding.slots,
        )
        for slot, power, turn, carrier, clock in zip(*columns, strict=True)
    )


def _decibels(power: float) -> float:
    return 10 * math.log10(power)
