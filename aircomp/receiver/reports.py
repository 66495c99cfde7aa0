"""What the receiver tells its user about each frame, and about all of them."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from aircomp.phy import ofdm
from aircomp.receiver.decode import DecodedFrame
from aircomp.receiver.decode.thorough import Decoding
from aircomp.receiver.demodulate import BACK_OFF
from aircomp.receiver.diagnosis import disturbance_of
from aircomp.receiver.estimate.channel_model import CLOCK_PER_PPM
from aircomp.receiver.estimate.looks import Look, strongest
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
class AntennaReport:
    snr_db: float | None
    """Of all devices together. None if it hears none of them, as when it is unplugged."""
    saturated_fraction: float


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
    """The share of the frame in which interference, less the tones, was well above the noise."""
    doppler_hz: float = 0.0
    """About the largest Doppler shift; 0 if the channel moved too little to matter."""
    antennas: tuple[AntennaReport, ...] = ()
    """Empty for one. SNRs and powers above are then means over the antennas that hear."""
    earlier_looks: int = 0
    """Antennas times earlier transmissions of this frame that were decoded together with it."""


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
    dead_antennas: Counter[int] = field(default_factory=Counter)
    """For each antenna, the frames in which it heard no device while another did."""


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
        looks, antennas = decoding.looks, len(checked.frame.antennas)
        spectra, model = (best := strongest(looks)).spectra, best.model
        counts.offset_hz = offset_hz_of(checked, sample_rate) if spectra.offset else 0.0
        counts.partial_frames += reached >= 4 and len(decoding.slots) < len(model.slots)
        if spectra.tone_power or model.doppler or model.interference is not None:
            found = disturbance_of(spectra, model, sample_rate)
            counts.interfered_frames += found.interference_db is not None
            counts.largest_doppler_hz = max(counts.largest_doppler_hz, found.doppler_hz)
        if len(looks) < antennas:
            counts.dead_antennas.update(set(range(antennas)) - {look.antenna for look in looks})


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
        saturated_fraction=max(own.saturated_fraction for own in checked.frame.antennas),
        offset_hz=offset_hz_of(checked, sample_rate),
        antennas=_describe_antennas(checked.frame),
    )
    if decoding:
        snr_db, devices = _describe_devices(decoding, sample_rate)
        found = disturbance_of(spectra, decoding.model, sample_rate)
        report = replace(
            report,
            snr_db=snr_db,
            devices=devices,
            iterations=decoding.iterations,
            reestimations=decoding.reestimations,
            earlier_looks=decoding.earlier_looks,
            interference_db=found.interference_db,
            interfered_fraction=found.interfered_fraction,
            doppler_hz=found.doppler_hz,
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


def _describe_antennas(frame: DecodedFrame) -> tuple[AntennaReport, ...]:
    if len(frame.antennas) == 1:
        return ()
    looks = frame.decoding.looks if frame.decoding else ()
    snrs = {k.antenna: _decibels(k.model.powers.sum() / k.model.noise) for k in looks}
    return tuple(
        AntennaReport(snr_db=snrs.get(antenna), saturated_fraction=spectra.saturated_fraction)
        for antenna, spectra in enumerate(frame.antennas)
    )


def _describe_devices(
    decoding: Decoding, sample_rate: float
) -> tuple[float, tuple[DeviceReport, ...]]:
    """The frame's SNR in dB, and each device's figures."""
    figures = np.array([_figures_of(look, sample_rate) for look in decoding.looks])
    snrs, powers = figures[:, :2].mean(axis=0).tolist()
    clearest = figures[figures[:, 0].argmax(axis=0), 2:, np.arange(len(snrs))].tolist()
    columns = decoding.looks[0].model.slots.tolist(), snrs, powers, clearest
    return _decibels(sum(snrs)), tuple(
        DeviceReport(
            slot=slot,
            power_db=_decibels(power),
            snr_db=_decibels(snr),
            delay_samples=delay,
            cfo_hz=cfo_hz,
            clock_ppm=clock_ppm,
            decoded=slot in decoding.slots,
        )
        for slot, snr, power, (delay, cfo_hz, clock_ppm) in zip(*columns, strict=True)
    )


def _figures_of(look: Look, sample_rate: float) -> list[np.ndarray]:
    """For each device: its SNR, power, delay, carrier offset and clock offset."""
    model, spectra, response, powers = (
        look.model,
        look.spectra,
        look.model.response,
        look.model.powers,
    )
    alike = np.vecdot(response[..., :-1], response[..., 1:] * _NEIGHBOURS).sum(axis=1)
    return [
        powers / model.noise,
        powers * (spectra.peak**2 * ofdm.USED / ofdm.FFT_SIZE),
        np.angle(alike) * (-ofdm.FFT_SIZE / math.tau) - BACK_OFF,
        (spectra.offset + model.carrier / _RADIANS_A_SYMBOL) * sample_rate,
        model.clock / CLOCK_PER_PPM,
    ]


def _decibels(power: float) -> float:
    return 10 * math.log10(power)
