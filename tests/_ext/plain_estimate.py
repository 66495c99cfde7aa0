"""What the kernels of the quick estimate compute, in plain NumPy and double precision."""

from typing import NamedTuple

import numpy as np

from aircomp.phy import ofdm
from aircomp.phy.ofdm import PILOT_CARRIERS, USED_CARRIERS
from aircomp.phy.uplink import LONG_TRAINING
from aircomp.receiver.demodulate import window_starts
from aircomp.receiver.estimate.channel_model import CLOCK_PER_PPM, ChannelModel
from aircomp.receiver.estimate.smoothing import delay_profiles
from tests._ext.plain import energy


def symbol_times(shape):
    """(symbol, 1), from the middle of the data."""
    return np.arange(shape.symbols)[:, None] - (shape.symbols - 1) / 2


def smoothed_phase(evidence, noise, wander_step):
    memory = 1 / (1 + np.sqrt(wander_step * 2 * abs(evidence.mean()) / noise))
    times = np.arange(len(evidence))
    average = memory ** np.abs(np.subtract.outer(times, times)) @ evidence
    return average / np.abs(average)


def offsets(pilots, is_own, noise, common_clock):
    """Carrier and clock of the pilots (symbol, position): a grid search, then Gauss-Newton."""
    symbols, slots = len(pilots), round(is_own.size / is_own.sum())
    time = np.arange(symbols)[:, None] - (symbols - 1) / 2
    size = slots << (2 * -(-symbols // slots) - 1).bit_length()
    power, width = np.abs(np.fft.fft(pilots, size, axis=0)) ** 2, 2 * np.pi / size
    carriers = min(int(0.8 / width), size // slots // 2 - 1)
    ends = (
        np.array([min(common_clock, 0), max(common_clock, 0)]) + np.array([-25, 25]) * CLOCK_PER_PPM
    )
    lowest, highest = np.floor(ends * 21 / width + 0.5).astype(int)
    _, carrier, clock = max(
        (power[n + np.floor(m * PILOT_CARRIERS / 21 + 0.5).astype(int), range(4)].sum(), n, m)
        for m in range(lowest, highest + 1)
        for n in range(-carriers, carriers + 1)
    )
    fit, basis = np.array([carrier, clock / 21]) * width, np.array([np.ones(4), PILOT_CARRIERS])
    lever = is_own * (time - (time * is_own).sum(axis=0) / is_own.sum(axis=0))
    prior = np.diag([0, noise / (2 * (10 * CLOCK_PER_PPM) ** 2)])
    for _ in range(3):
        level = pilots * np.exp(-1j * (fit @ basis) * time)
        mean = level.sum(axis=0) / is_own.sum(axis=0)
        weights, pull = (
            abs(mean) ** 2 * energy(lever, 0),
            ((level * lever).sum(axis=0) * mean.conj()).imag,
        )
        fit += np.linalg.solve(
            basis * weights @ basis.T + prior, basis @ pull + prior @ (common_clock - fit)
        )
    return fit


def delay_covariances(shape):
    """For each delay profile, that of a unit-power response."""
    bank = delay_profiles(shape.symbols, shape.grid.is_spread)
    modes = (bank.modes[:, :, 0] + 1j * bank.modes[:, :, 1]).swapaxes(1, 2).reshape(-1, 52)
    return [own.T @ own.conj() for own in np.split(modes.astype(complex), bank.bounds[1:])[:-1]]


def posterior(prior, measured, variances):
    """The log likelihood of noisy measurements of a Gaussian vector, and its mean given them."""
    total = prior + np.diag(variances)
    whitened = np.linalg.solve(total, measured)
    return -np.vdot(measured, whitened).real - np.linalg.slogdet(total)[1], prior @ whitened


def mmse_response(measured, power, noise, shape):
    """The likeliest delay profile, and the response under it."""
    variances = noise / delay_profiles(shape.symbols, shape.grid.is_spread).weights
    fits = [posterior(power * prior, measured, variances) for prior in delay_covariances(shape)]
    best = np.argmax([evidence for evidence, _ in fits])
    return best, fits[best][1]


def levelled_training(training, slot, carrier, clock, shape):
    """A slot's four windows, with its offsets undone."""
    starts = window_starts(shape)
    when = (starts[4 * slot :][:4, None] - starts[4 * shape.slots :].mean()) / 80
    return training[slot] * np.exp(-1j * (carrier + clock * USED_CARRIERS) * when)


def matched_training(windows, slot):
    """(used subcarrier): the windows times what was sent in them, and the energy of that."""
    known = np.repeat([ofdm.SHORT_TRAINING, LONG_TRAINING[slot]], 2, axis=0)
    return np.vecdot(known, windows, axis=0), energy(known, axis=0)


class Slot(NamedTuple):
    carrier: float
    clock: float
    wander: np.ndarray
    windows: np.ndarray
    coherent_energy: float
    residual_energy: float
    measured: np.ndarray
    """Each subcarrier's gain, before any smoothing."""
    fit: tuple | None = None
    """The power, delay profile and response, if they are known already."""


def with_fixed_pilots(frame, shape, slot, noise, wander_step):
    is_own, common_clock = shape.grid.pilot_owner == slot, frame.clock_offset * 1e6 * CLOCK_PER_PPM
    pilots, visits = frame.pilots * shape.grid.pilot_cover.conj() * is_own, is_own.sum(axis=0)
    carrier, clock = offsets(pilots, is_own, noise, common_clock)
    level = pilots * np.exp(-1j * (carrier + clock * PILOT_CARRIERS) * symbol_times(shape))
    mean = level.sum(axis=0) / visits
    wander = smoothed_phase(level @ mean.conj(), noise, wander_step)
    gains = wander.conj() @ level / visits
    residual = energy(level - gains * wander[:, None] * is_own)

    windows = levelled_training(frame.training, slot, carrier, clock, shape)
    sums, weights = matched_training(windows / wander[0], slot)
    sums[ofdm.PILOT_COLUMNS] += gains / np.sqrt(shape.slots) * shape.symbols / 4
    weights[ofdm.PILOT_COLUMNS] += shape.symbols / 4
    return Slot(carrier, clock, wander, windows, visits @ abs(mean) ** 2, residual, sums / weights)


def with_moving_pilots(frame, shape, slot, noise, wander_step):
    is_own, common_clock = shape.grid.pilot_owner == slot, frame.clock_offset * 1e6 * CLOCK_PER_PPM
    pilots, columns = (
        frame.pilots * shape.grid.pilot_cover.conj() * is_own,
        shape.grid.pilot_columns,
    )
    carriers, time, amplitude = USED_CARRIERS[columns], symbol_times(shape), np.sqrt(shape.slots)

    # Matched with a rough response, the pilots look as if they stayed on version 1's subcarriers.
    rough = frame.training[slot, 2:].sum(axis=0) * LONG_TRAINING[slot].conj()
    rough += 0.3 * np.sqrt(noise) * np.exp(-2j * np.pi * 6 * USED_CARRIERS / 64)
    steady = pilots * rough[columns].conj() / np.sqrt(energy(rough) / 52)
    steady *= np.exp(-1j * common_clock * (carriers - PILOT_CARRIERS) * time)
    carrier, clock = offsets(steady, is_own, noise, common_clock)
    totals = (steady * np.exp(-1j * (carrier + clock * PILOT_CARRIERS) * time)).sum(axis=0)
    coherent = np.sum(abs(totals) ** 2 / is_own.sum(axis=0))
    level = pilots * np.exp(-1j * (carrier + clock * carriers) * time)
    windows = levelled_training(frame.training, slot, carrier, clock, shape)

    def fit(wander):
        sums, weights = matched_training(windows / wander[0], slot)
        np.add.at(sums, columns, amplitude * level / wander[:, None])
        np.add.at(weights, columns, shape.slots * is_own)
        power = max(np.mean(abs(sums / weights) ** 2 - noise / weights), 1e-3 * noise)
        profile, response = mmse_response(sums / weights, power, max(noise, 2e-4 * power), shape)
        return sums / weights, (power, profile, response), amplitude * response[columns] * is_own

    *_, expected = fit(np.ones(shape.symbols))
    wander = smoothed_phase(np.vecdot(expected, level), noise, wander_step)
    measured, found, expected = fit(wander)
    residual = energy(level - expected * wander[:, None])
    return Slot(carrier, clock, wander, windows, coherent, residual, measured, found)


def channel_model(frame, shape, wander_step):
    rough_noise = energy(frame.training[:, 2] - frame.training[:, 3]) / (2 * 52 * shape.slots)
    measure = with_moving_pilots if shape.version == 2 else with_fixed_pilots
    slots = [measure(frame, shape, n, float(rough_noise), wander_step) for n in range(shape.slots)]
    residual = sum(s.residual_energy + energy(s.windows[::2] - s.windows[1::2]) / 2 for s in slots)
    long_powers = [energy(slot.windows[2:].mean(axis=0)) / 52 for slot in slots]
    noise = max(residual / (4 * shape.symbols + 98 * shape.slots), 2e-4 * sum(long_powers))

    of_pilots = sum(s.residual_energy for s in slots) / (4 * shape.symbols - 6 * shape.slots)
    rows = []
    for number, slot in enumerate(slots):
        power = slot.fit[0] if slot.fit else long_powers[number] - noise / 2
        if power > 0.35 * noise and slot.coherent_energy > 25 * max(noise, of_pilots):
            fit = slot.fit[1:] if slot.fit else mmse_response(slot.measured, power, noise, shape)
            rows.append((number, [fit[1]], slot.carrier, slot.clock, slot.wander, (fit[0], 0)))
    return ChannelModel(*map(np.array, zip(*rows, strict=True)), noise)
