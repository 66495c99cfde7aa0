"""What the kernels that use or refit a channel model compute, in plain NumPy."""

from functools import cache

import numpy as np
from msgspec.structs import replace

from aircomp.phy.ofdm import USED_CARRIERS
from aircomp.receiver.estimate.motion import SPEEDS, time_modes
from aircomp.receiver.estimate.smoothing import delay_profiles
from tests._ext.plain import as_cells, energy, sent_cells
from tests._ext.plain_estimate import (
    delay_covariances,
    levelled_training,
    matched_training,
    posterior,
    symbol_times,
)


def responses(model, shape):
    """(device, symbol, used subcarrier): straight lines between the knots."""
    knots = model.response.shape[1]
    shares = 1 - abs(np.arange(shape.symbols)[:, None] / 9 - np.arange(knots))
    return (np.maximum(shares, 0) if knots > 1 else np.ones_like(shares)) @ model.response


def rotations(model, shape):
    """(device, symbol, used subcarrier): the offsets, the wander and the cover."""
    speed = model.carrier[:, None, None] + model.clock[:, None, None] * USED_CARRIERS
    turned = np.exp(1j * speed * symbol_times(shape)) * model.wander[..., None]
    return turned * shape.grid.cover[model.slots, :, :52]


def gains(model, shape, scales=1):
    """(codeword, device and layer, coded bit)"""
    cells, grid = responses(model, shape) * rotations(model, shape) * scales, shape.grid
    by_bit = cells.reshape(len(cells), -1)[:, grid.data_cells.reshape(-1, grid.codeword_bits)]
    layered = by_bit.swapaxes(0, 1)[:, :, None] * grid.layer_gains
    return layered.reshape(len(layered), -1, grid.codeword_bits)


def comparison(model, spectra, soft, is_solved, shape):
    """Pulls, weights, turns and misfits. `soft` is (codeword, device and layer, coded bit)."""
    by_device = np.split(soft, len(model.slots), axis=1)
    sent = np.array([sent_cells(*own, shape) for own in zip(by_device, model.slots, strict=True)])
    doubts = [(abs(shape.grid.layer_gains) ** 2 * (1 - own**2)).sum(axis=1) for own in by_device]
    doubts = np.array([as_cells(own, 0, shape) for own in doubts])
    heard, response = as_cells(spectra.data, spectra.pilots, shape), responses(model, shape)
    turned = sent * rotations(model, shape)
    arrived = turned * response
    residual = heard - arrived.sum(axis=0)
    variances = model.noise + (0 if model.interference is None else model.interference)
    trust = 1 / (variances + 4 * (abs(response) ** 2 * doubts).sum(axis=0))

    symbols = np.arange(shape.symbols)
    is_nearest = np.round(symbols / 9) == np.arange(shape.symbols // 9 + 1)[:, None]
    is_known = as_cells(np.repeat(is_solved, soft.shape[2]), True, shape)
    powers = energy(response, axis=0)
    if not soft.any():  # the quicker path for pilots alone draws its lines between the powers
        powers = responses(replace(model, response=abs(model.response) ** 2), shape).sum(axis=0)
    return (
        is_nearest @ (residual * turned.conj() * trust),
        is_nearest @ (abs(turned) ** 2 * trust),
        ((residual + arrived) * arrived.conj() * trust).sum(axis=2),
        [abs(np.where(is_known, residual, heard)) ** 2, ~is_known * powers],
    )


def measured_gains(model, found, spectra, device, shape):
    """(time, used subcarrier) at the knots and then each slot's training: sums, and weights."""
    slot, padding = model.slots[device], ((0, shape.slots), (0, 0))
    weights = np.pad(found.weights[device].astype(float), padding)
    sums = np.pad(found.pulls[device] + found.weights[device] * model.response[device], padding)
    offsets = model.carrier[device], model.clock[device]
    windows = levelled_training(spectra.training, slot, *offsets, shape) / model.wander[device, 0]
    own_noise = energy(spectra.training[slot, ::2] - spectra.training[slot, 1::2]) / (4 * 52)
    variances = found.variances.min(axis=0) + own_noise * (own_noise > 1.6 * model.noise)
    row = slot - shape.slots
    sums[row], weights[row] = (part / variances for part in matched_training(windows, slot))
    return sums, weights


def fitted_response(model, found, spectra, device, shape):
    """The delay profile and speed that a walk from the model's ends on, and the posterior mean.

    Every gain at every time is an unknown of its own here, under one dense covariance.
    """
    sums, weights = (part.ravel() for part in measured_gains(model, found, spectra, device, shape))
    weights = np.maximum(weights, 1e-9 / model.noise)
    over_delay, (modes, bounds) = delay_covariances(shape), time_modes(shape)
    over_time = [own.T @ own for own in np.split(modes, bounds[1:-1])]

    @cache
    def fit(profile, speed):
        prior = model.powers[device] * np.kron(over_time[speed], over_delay[profile])
        return posterior(prior, sums / weights, 1 / weights)

    profile, speed = model.priors[device]
    for step in (1, -1):
        while 0 <= speed + step < len(SPEEDS):
            if fit(profile, speed + step)[0] <= fit(profile, speed)[0]:
                break
            speed += step
    others = delay_profiles(shape.symbols, shape.grid.is_spread).neighbours[profile]
    profile = max([profile, *others[others >= 0]], key=lambda other: fit(other, speed)[0])
    return (profile, speed), fit(profile, speed)[1].reshape(-1, 52)[: -shape.slots]
