"""What the receiver's converter delivers when several devices send at once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aircomp.phy import ofdm
from aircomp.phy.uplink import MIN_GAP_SAMPLES
from aircomp.profile.parts import own_part
from aircomp.simulation import foreign_wifi
from aircomp.simulation.antennas import antenna_gains
from aircomp.simulation.channel import NO_PART, Channel
from aircomp.simulation.propagation import Propagation, draw_links
from aircomp.simulation.tones import Tones, draw_tones
from aircomp.simulation.transmitter_faults import as_transmitted, skew_rails
from aircomp.support.arrays import Complex, Doubles, samples_shape
from aircomp.support.returned import returned_array

LEAD_SAMPLES = MIN_GAP_SAMPLES // 2

# Full scale, in units of the RMS amplitude, of a converter whose clip level is not given.
_DEFAULT_FULL_SCALE = 4.0


@dataclass(frozen=True)
class Collision:
    """One frame with half the shortest gap on each side, and the truth about its channel."""

    samples: Complex
    """(sample,) from one antenna, and (antenna, sample) from several."""
    links: dict[int, Propagation]
    """To the first antenna. None are known of a user's own channel."""
    noise_variance: float
    interference: Complex | None = None
    """The tones and foreign frames alone, as they reached the receiver's front end."""
    other_links: tuple[dict[int, Propagation], ...] = ()
    """To each further antenna."""


def collide(
    waveforms: Mapping[int, Complex],
    channel: Channel,
    sample_rate: float,
    rng: np.random.Generator,
    tones: Tones | None = None,
    antennas: int = 1,
    powers: Doubles | None = None,
) -> Collision:
    """Send each slot's waveform over a link of its own, and add them up at the receiver.

    `tones` go on from an earlier frame. Without them, the channel's are drawn anew.
    `powers` replace the channel's nominal ones; its SNR is of them all together.
    """
    span = len(next(iter(waveforms.values()))) + 2 * LEAD_SAMPLES
    powers = nominal_powers(channel, len(waveforms)) if powers is None else powers
    received = np.zeros(samples_shape(antennas, span), np.complex64)
    gains, is_own = antenna_gains(channel, antennas), channel.own != NO_PART
    apart = np.zeros((len(waveforms) if is_own else 0, antennas, span), np.complex64)
    links: list[dict[int, Propagation]] = [{} for _ in gains]
    for device, ((slot, waveform), power) in enumerate(zip(waveforms.items(), powers, strict=True)):
        sent = as_transmitted(waveform, channel)
        drawn = draw_links(channel, antennas, power, span, sample_rate, rng)
        for antenna, row in enumerate(apart[device] if is_own else np.atleast_2d(received)):
            links[antenna][slot] = drawn[antenna].scaled(gains[antenna])
            links[antenna][slot].add_received(sent, row, LEAD_SAMPLES)
    if is_own:
        mixed = own_part("channel", channel.own)(apart, sample_rate, *rng.spawn(1))
        who, links = f"the channel {channel.own}", [{} for _ in gains]
        np.atleast_2d(received)[:] = returned_array(mixed, (antennas, span), who, kinds="fc")

    # SNR counts the used subcarriers only, and the noise does not follow the power draws.
    signal_power = float(powers.sum()) * mean_power_gain(channel.power_spread_db)
    noise_variance = signal_power * ofdm.FFT_SIZE / ofdm.USED / 10 ** (channel.snr_db / 10)
    noise = rng.standard_normal(samples_shape(antennas, 2 * span), np.float32)
    noise *= math.sqrt(noise_variance / 2)
    received += noise.view(np.complex64)
    tones = tones or draw_tones(channel, sample_rate, rng, antennas)
    interference = _interference(channel, tones, antennas, span, signal_power, sample_rate, rng)
    if interference is not None:
        received += interference
    _impair_front_end(received, channel, math.sqrt(signal_power + noise_variance))
    return Collision(received, links[0], noise_variance, interference, tuple(links[1:]))


def nominal_powers(channel: Channel, devices: int) -> Doubles:
    """Evenly spaced in dB from the first device down to the last, with a mean of one.

    The last is lowered by `weak_device_db` more.
    """
    powers = 10 ** (np.linspace(0, -channel.power_imbalance_db, devices) / 10)
    powers[-1] *= 10 ** (-channel.weak_device_db / 10)
    return np.asarray(powers / powers.mean())


def mean_power_gain(spread_db: float) -> float:
    """The mean of a power that is uniform in +-`spread_db`."""
    nepers = spread_db * math.log(10) / 10
    return math.sinh(nepers) / nepers if nepers else 1.0


def _interference(
    channel: Channel,
    tones: Tones | None,
    antennas: int,
    span: int,
    signal_power: float,
    sample_rate: float,
    rng: np.random.Generator,
) -> Complex | None:
    if not tones and not channel.wifi_us:
        return None
    samples = np.zeros(samples_shape(antennas, span), np.complex64)
    if tones:
        tones.add_to(samples, signal_power)
    if channel.wifi_us:
        (rng,) = rng.spawn(1)
        for start in foreign_wifi.draw_starts(channel, span - 2 * LEAD_SAMPLES, sample_rate, rng):
            frame = foreign_wifi.draw_frame(
                channel, start, signal_power, sample_rate, rng, antennas
            )
            foreign_wifi.add_overlap(frame, samples, -LEAD_SAMPLES)
    return samples


def _impair_front_end(samples: Complex, channel: Channel, rms: float) -> None:
    if channel.iq_gain_db or channel.iq_phase_deg:
        skew_rails(samples, channel.iq_gain_db, channel.iq_phase_deg)
    if channel.dc_offset:
        for antenna, row in enumerate(np.atleast_2d(samples)):
            row += channel.dc_offset * rms * (1 + 1j) / math.sqrt(2) * 1j**antenna
    rails = samples.view(np.float32)
    full_scale = (channel.clip_level or _DEFAULT_FULL_SCALE) * rms
    if channel.adc_bits:
        steps = 2 ** (channel.adc_bits - 1)
        codes = np.clip(np.rint(rails * (steps / full_scale)), -steps, steps - 1)
        rails[:] = codes * (full_scale / steps)
    elif channel.clip_level:
        np.clip(rails, -full_scale, full_scale, out=rails)
