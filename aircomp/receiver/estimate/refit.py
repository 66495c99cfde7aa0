"""One step to a better model: compare it with the frame, and fit what is left over.

The pilots always serve. After a decoder has run, so do its soft symbols.
"""

from typing import NamedTuple

import numpy as np

from aircomp._ext import dsp
from aircomp.phy.ofdm import USED, USED_CARRIERS
from aircomp.phy.uplink import FrameShape
from aircomp.receiver.demodulate import Spectra
from aircomp.receiver.estimate.channel_model import KNOT_STEP, ChannelModel
from aircomp.receiver.estimate.interference import measure_noise
from aircomp.receiver.estimate.motion import doppler_of, knot_times, time_modes
from aircomp.receiver.estimate.smoothing import delay_profiles
from aircomp.receiver.estimate.still import training_of
from aircomp.support.arrays import Complex, Doubles, Flags, Floats

_LEAST_NOISE = 2e-4  # of the devices' power: no estimate is better than this (37 dB)
_HIT_TRAINING = 1.6  # times the noise, beyond which a slot's training was interfered with


class Belief(NamedTuple):
    """What a decoder made of the data."""

    soft_symbols: Floats
    """(codeword, device and layer, coded bit)"""
    is_solved: Flags
    """(codeword): whether its symbols can be relied on."""


PILOTS_ONLY = Belief(np.empty((0, 0, 0), np.float32), np.empty(0, np.bool_))


class Comparison(NamedTuple):
    """dsp_correlate.h defines these."""

    pulls: Complex
    weights: Floats
    turns: Complex
    misfits: Floats
    variances: Floats


def refit(
    model: ChannelModel,
    spectra: Spectra,
    belief: Belief,
    shape: FrameShape,
    wander_step: float,
    simd: int,
    may_search: bool = True,
) -> ChannelModel:
    found = compare(model, spectra, belief, shape, simd)
    response, priors = fit_response(model, found, spectra, shape, simd, may_search)
    wander = _follow_wander(model, response, found, shape, wander_step, simd)
    left, unknown = found.misfits
    least = _LEAST_NOISE * float(model.powers.sum())
    noises = measure_noise(left, unknown, found.variances, shape.grid, least)
    own = model.slots, response, model.carrier, model.clock, wander, priors
    return ChannelModel(*own, *noises, doppler_of(response))


def compare(
    model: ChannelModel, spectra: Spectra, belief: Belief, shape: FrameShape, simd: int
) -> Comparison:
    at_knots = len(model.slots), len(knot_times(shape)), USED
    variances = np.full((shape.symbols, USED), model.noise, np.float32)
    if model.interference is not None:
        variances += model.interference
    found = (
        np.empty(at_knots, np.complex64),
        np.empty(at_knots, np.float32),
        np.empty_like(model.wander),
        np.empty((2, *variances.shape), np.float32),
    )
    heard = spectra.data, spectra.pilots
    dsp.correlate(simd, *model.factors(shape), variances, *heard, *belief, *found)
    return Comparison(*found, variances)


def fit_response(
    model: ChannelModel,
    found: Comparison,
    spectra: Spectra,
    shape: FrameShape,
    simd: int,
    may_search: bool = True,
) -> tuple[Complex, np.ndarray]:
    """The new response, and its priors: with `may_search`, the neighbours that suit it best."""
    devices, knots, _ = found.pulls.shape
    sums = np.zeros((devices, knots + shape.slots, USED), np.complex64)
    weights = np.zeros(sums.shape, np.float32)
    sums[:, :knots], weights[:, :knots] = (
        found.pulls + found.weights * model.response,
        found.weights,
    )
    own_training = np.arange(devices), knots + model.slots
    sums[own_training], weights[own_training] = _from_training(model, found, spectra, shape)

    profiles = delay_profiles(shape.symbols, shape.grid.is_spread)
    banks = *time_modes(shape), profiles.modes, profiles.bounds, profiles.neighbours
    priors, response = model.priors.copy(), np.empty_like(found.pulls)
    dsp.fit_gains(simd, sums, weights, model.powers, *banks, may_search, priors, response)
    return response if priors[:, 1].any() else response[:, :1].copy(), priors


def training_noise(spectra: Spectra) -> Doubles:
    """(slot): from the differences between its repeated windows."""
    differences = (spectra.training[:, ::2] - spectra.training[:, 1::2]).reshape(-1, 2 * USED)
    return np.asarray(np.vecdot(differences, differences).real.astype(float) / (4 * USED) + 1e-12)


def _from_training(
    model: ChannelModel, found: Comparison, spectra: Spectra, shape: FrameShape
) -> tuple[Complex, Floats]:
    """(device, used subcarrier): each measured gain times its weight, and that weight."""
    times, known = (table[model.slots] for table in training_of(shape))
    speeds = model.carrier[:, None] + model.clock[:, None] * USED_CARRIERS
    level = spectra.training[model.slots] * _phasors(-times[..., None] * speeds[:, None])
    matched = known.conj() * (level[:, ::2] + level[:, 1::2])
    sums = matched.sum(axis=1) * model.wander[:, :1].conj()
    own = training_noise(spectra)[model.slots, None]
    variances = found.variances.min(axis=0) + own * (own > _HIT_TRAINING * model.noise)
    return sums / variances, 2 * np.square(np.abs(known)).sum(axis=1) / variances


def _follow_wander(
    model: ChannelModel,
    response: Complex,
    found: Comparison,
    shape: FrameShape,
    wander_step: float,
    simd: int,
) -> Complex:
    # The new response has taken up the slow part of the phase error already.
    taken = np.vecdot(response, found.weights * model.response) + np.float32(1e-20)
    nearest_knots = (np.arange(shape.symbols) + KNOT_STEP // 2) // KNOT_STEP
    evidence = found.turns * (taken / np.abs(taken)).take(nearest_knots, axis=1)
    # A little weight on the old track carries it through symbols that taught nothing.
    evidence += np.float32(0.01) * np.abs(evidence.mean(axis=1, keepdims=True))
    wander = np.empty_like(model.wander)
    dsp.smooth_phases(simd, evidence * model.wander, wander_step, wander)
    return wander


def _phasors(radians: Doubles) -> Complex:
    """In single precision, where sine and cosine are far quicker than the exponential."""
    angles = radians.astype(np.float32)
    return np.asarray(np.cos(angles) + np.complex64(1j) * np.sin(angles))
