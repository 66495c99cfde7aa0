"""The careful estimate, for a frame in which the channel moves or something else sends."""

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
from aircomp.receiver.estimate.still import WEAKEST_DEVICE, estimate_still

_FIRST_SPEED = SPEEDS.index(0.15)  # from which the fit looks up and down


def estimate_disturbed(
    spectra: Spectra, shape: FrameShape, wander_step: float, simd: int
) -> ChannelModel | None:
    """None if no slot is in use."""
    usual, loudness = loud_symbols(spectra.powers)
    by_slot = training_noise(spectra)
    noise = float(by_slot[by_slot < 2 * by_slot.min()].mean())
    quietened = replace(
        spectra,
        pilots=spectra.pilots * (usual / (usual + 2 * loudness))[:, None],
        training=spectra.training * np.minimum(2 * noise / by_slot, 1, dtype="f")[:, None, None],
    )
    # Motion passes for noise here, so no device may be judged by its SNR yet.
    model, _ = estimate_still(quietened, shape, wander_step, simd, weakest=0)
    if model is None:
        return None
    model = replace(
        model,
        wander=np.ones_like(model.wander),
        priors=np.column_stack([model.priors[:, 0], np.full(len(model.slots), _FIRST_SPEED)]),
        noise=min(noise, model.noise),
        interference=np.repeat(loudness[:, None], USED, axis=1),
    )
    found = compare(model, spectra, PILOTS_ONLY, shape, simd)
    response, priors = fit_response(model, found, spectra, shape, simd)
    model = _centred(replace(model, response=response, priors=priors), shape)
    return _audible(refit(model, spectra, PILOTS_ONLY, shape, wander_step, simd))


def _centred(model: ChannelModel, shape: FrameShape) -> ChannelModel:
    """The search finds the strongest Doppler shift. From their mean, fewer modes reach them all."""
    if model.response.shape[1] == 1:
        return model
    turn = mean_turn(model.response)
    back = np.exp(-1j * np.outer(turn, knot_times(shape))).astype(np.complex64)
    return replace(model, response=model.response * back[..., None], carrier=model.carrier + turn)


def _audible(model: ChannelModel) -> ChannelModel | None:
    if not (kept := model.powers > WEAKEST_DEVICE * model.noise).any():
        return None
    return replace(model.of_devices(kept), noise=model.noise + float(model.powers[~kept].sum()))
