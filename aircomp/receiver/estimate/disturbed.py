"""Estimates for a frame in which the channel moves, or something else sends."""

import numpy as np
from msgspec.structs import replace

from aircomp.phy.ofdm import USED
from aircomp.phy.uplink import FrameShape
from aircomp.receiver.demodulate import Spectra
from aircomp.receiver.estimate.channel_model import ChannelModel
from aircomp.receiver.estimate.interference import loud_symbols
from aircomp.receiver.estimate.motion import SPEEDS, knot_times, mean_turn
from aircomp.receiver.estimate.refit import (
    PILOTS_ONLY,
    compare,
    fit_response,
    refit,
    training_noise,
)
from aircomp.receiver.estimate.still import estimate_still

_HIT_TRAINING = 2.0  # times the quietest slot's noise


def estimate_roughly(
    spectra: Spectra, shape: FrameShape, wander_step: float, simd: int, first: ChannelModel | None
) -> ChannelModel | None:
    """The quick estimate again, without what is too loud, unless the `first` will do."""
    _, loudness = loud_symbols(spectra.powers)
    if not loudness.any() and first and len(first.slots) == shape.slots:
        return replace(first, is_rough=True)
    by_slot = training_noise(spectra)
    erased = replace(
        spectra,
        pilots=spectra.pilots * (loudness == 0)[:, None],
        training=spectra.training * (by_slot < _HIT_TRAINING * by_slot.min())[:, None, None],
    )
    # Motion passes for noise here, so no device may be judged by its SNR yet.
    model, _ = estimate_still(erased, shape, wander_step, simd, weakest=0)
    interference = np.repeat(loudness[:, None], USED, axis=1) if loudness.any() else None
    return model and replace(model, interference=interference, is_rough=True)


def estimate_disturbed(
    spectra: Spectra,
    shape: FrameShape,
    wander_step: float,
    simd: int,
    rough: ChannelModel | None = None,
) -> ChannelModel | None:
    """The careful estimate, from the pilots. None if no slot is in use."""
    if not (model := rough or estimate_roughly(spectra, shape, wander_step, simd, None)):
        return None
    by_slot, priors = training_noise(spectra), model.priors.copy()
    noise = min(float(by_slot[by_slot < _HIT_TRAINING * by_slot.min()].mean()), model.noise)
    priors[:, 1] = -1
    priors[0, 1] = np.searchsorted(SPEEDS[:-1], model.doppler * shape.symbols)
    if model.doppler:  # or the wander would have taken up part of the motion
        model = replace(model, wander=np.ones_like(model.wander))
    model = replace(model, priors=priors, noise=noise)
    found = compare(model, spectra, PILOTS_ONLY, shape, simd)
    response, priors = fit_response(model, found, spectra, shape, simd)
    model = _centred(replace(model, response=response, priors=priors), shape)
    return refit(model, spectra, PILOTS_ONLY, shape, wander_step, simd, may_search=False)


def _centred(model: ChannelModel, shape: FrameShape) -> ChannelModel:
    """The search finds the strongest Doppler shift. From their mean, fewer modes reach them all."""
    if model.response.shape[1] == 1:
        return model
    turn = mean_turn(model.response)
    back = np.exp(-1j * np.outer(turn, knot_times(shape))).astype(np.complex64)
    return replace(model, response=model.response * back[..., None], carrier=model.carrier + turn)
