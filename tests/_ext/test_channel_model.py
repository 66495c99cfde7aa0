"""The kernels that estimate, use and refit a channel model against plain NumPy, in every build.

The fixtures hold what is slow to compute, so that the builds share it.
"""

import numpy as np
import pytest
from msgspec.structs import replace

from aircomp import make_decoder
from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.phy.transmitter import code_of, shape_of
from aircomp.receiver.decode.inputs import levelled
from aircomp.receiver.estimate.channel_model import wander_step_of
from aircomp.receiver.estimate.looks import Look
from aircomp.receiver.estimate.refit import PILOTS_ONLY, Belief, compare, fit_response
from aircomp.receiver.estimate.still import estimate_still
from tests._ext import plain_estimate, plain_model
from tests.helpers import complex_noise, profile_for, version_2
from tests.stages import decode_cheaply, true_frames

pytestmark = pytest.mark.usefixtures("each_build")


def cases(named):
    return pytest.fixture(scope="module", params=named.values(), ids=list(named))


@cases(
    {
        "1-of-1": (profile_for(1, 513), 1, 3),
        "2-of-3": (profile_for(3, 27), 2, 12),
        "8-of-8": (profile_for(8, 216), 8, 60),
        "moving-1-of-1": (version_2(1, 162, "64qam"), 1, 3),
        "moving-2-of-3": (version_2(3, 27, "qpsk"), 2, 12),
        "moving-5-of-5": (version_2(5, 162), 5, 60),
    }
)
def estimated(request):
    profile, devices, snr_db = request.param
    ((spectra, _),) = true_frames(profile, 1, devices, snr_db=snr_db, max_clock_ppm=20)
    spectra = replace(spectra, clock_offset=(profile.frame.slots - 3) * 4e-6)
    arguments = spectra, shape_of(profile), wander_step_of(profile)
    return arguments, plain_estimate.channel_model(*arguments), devices


def test_the_quick_estimate_follows_its_definition(estimated):
    arguments, expected, devices = estimated
    found, _ = estimate_still(*arguments, FASTEST)
    assert found.slots.tolist() == expected.slots.tolist() == list(range(devices))
    np.testing.assert_array_equal(found.priors, expected.priors)
    np.testing.assert_allclose(found.response, expected.response, atol=2e-4)
    np.testing.assert_allclose(found.wander, expected.wander, atol=2e-4)
    np.testing.assert_allclose(found.carrier, expected.carrier, atol=1e-7)
    np.testing.assert_allclose(found.clock, expected.clock, atol=1e-8)
    assert found.noise == pytest.approx(expected.noise, rel=1e-4)


@pytest.mark.parametrize("wander_step", [0, 1e-4, 0.1])
def test_phases_are_smoothed_by_two_sided_exponential_averaging(wander_step):
    evidence = complex_noise(np.random.default_rng(0), (3, 81), 4) + np.complex64([[1], [9j], [-3]])
    found = np.empty_like(evidence)
    dsp.smooth_phases(FASTEST, evidence, wander_step, found)
    expected = [plain_estimate.smoothed_phase(row, 1, wander_step) for row in evidence]
    np.testing.assert_allclose(found, expected, atol=1e-5)


TROUBLED = {"doppler_hz": 500, "wifi_us": 60}


@cases(
    {
        "version-1": (profile_for(3, 54), {}),
        "version-1-troubled": (profile_for(3, 81), TROUBLED),
        "bpsk-1944": (version_2(4, 162), {}),
        "qpsk-1296-troubled": (version_2(3, 54, "qpsk", "3/4"), TROUBLED),
        "16qam-1944-troubled": (version_2(2, 162, "16qam", "2/3"), TROUBLED),
        "64qam-1296": (version_2(1, 54, "64qam", "5/6"), {}),
    }
)
def frame(request):
    """Its profile, spectra and true model."""
    profile, channel = request.param
    return profile, *true_frames(profile, snr_db=30, **channel)[0]


def test_gains_follow_the_model(frame):
    profile, _, model = frame
    shape, bits = shape_of(profile), code_of(profile).n
    model = model.for_slots(model.slots[model.slots != shape.slots - 2])  # a silent slot
    scales = model.scales(model.noise)
    expected = plain_model.gains(model, shape, scales if scales.size else 1)
    np.testing.assert_allclose(model.gains(shape, bits, scales=scales), expected, atol=1e-5)
    if shape.version == 1:  # whose convolutional codeword is the whole frame
        whole = model.gains(shape, 48 * shape.symbols, scales=scales)
        np.testing.assert_allclose(whole[0], np.hstack(list(expected)), atol=1e-5)


def test_the_cheap_pass_from_the_model_is_the_cascade_on_its_gains(frame):
    profile, spectra, model = frame
    shape, code = shape_of(profile), code_of(profile)
    scales, data = levelled(Look(0, shape, spectra, model), model.noise)
    gains = plain_model.gains(model, shape, scales if scales.size else 1)
    decoder = make_decoder(code, "ldpc-cascade")
    expected = decoder.decode(data.reshape(-1, code.n), gains, model.noise)
    bits = np.zeros((shape.slots, len(gains), shape.layers * code.k), np.uint8)
    turns = decode_cheaply(spectra, model, shape, code, bits)
    assert turns == pytest.approx(expected.iterations.sum(), abs=1)
    by_layer = bits.reshape(shape.slots, len(gains), shape.layers, code.k)
    np.testing.assert_array_equal(by_layer.sum(axis=(0, 2)), expected.sum_bits)
    assert all(shape.layout.sum_check_holds(own.ravel()) for own in bits)


def test_the_cheap_pass_gives_up_on_a_frame_that_is_too_noisy():
    profile, bits = version_2(3, 54), np.zeros((3, 2, 648), np.uint8)
    ((spectra, model),) = true_frames(profile, snr_db=2)
    assert decode_cheaply(spectra, model, shape_of(profile), code_of(profile), bits) == 0


@pytest.mark.parametrize("has_soft_symbols", [False, True])
def test_a_comparison_follows_its_definition(frame, has_soft_symbols):
    profile, spectra, model = frame
    shape, bits = shape_of(profile), code_of(profile).n
    model = model.for_slots(model.slots[model.slots != shape.slots - 2])
    size = 48 * shape.symbols // bits, len(model.slots) * shape.layers, bits
    soft = np.random.default_rng(0).uniform(-1, 1, size).astype(np.float32) * has_soft_symbols
    is_solved = (np.arange(len(soft)) % 3 == 1) & has_soft_symbols
    belief = Belief(soft, is_solved) if has_soft_symbols else PILOTS_ONLY
    found = compare(model, spectra, belief, shape, FASTEST)
    expected = plain_model.comparison(model, spectra, soft, is_solved, shape)
    for own, plain in zip(found[:4], expected, strict=True):
        np.testing.assert_allclose(own, plain, rtol=1e-4, atol=1e-3 * np.mean(np.abs(plain)))


@cases(
    {
        "version-1-speeds-up": (profile_for(2, 27), 4000, (23, 1), np.greater),
        "version-2-speeds-up": (version_2(2, 27), 2000, (0, 4), np.greater),
        "version-2-comes-to-rest": (version_2(2, 27), 0, (14, 4), np.less),
    }
)
def fitted(request):
    profile, doppler_hz, priors, change = request.param
    shape = shape_of(profile)
    ((spectra, model),) = true_frames(profile, snr_db=15, doppler_hz=doppler_hz)
    model = replace(model, priors=np.array([priors, priors]))
    found = compare(model, spectra, PILOTS_ONLY, shape, FASTEST)
    expected = plain_model.fitted_response(model, found, spectra, 1, shape)
    assert change(expected[0][1], priors[1])
    return (model, found, spectra, shape), expected


def test_fitted_gains_are_the_gaussian_posterior_under_the_likeliest_nearby_prior(fitted):
    arguments, (expected_priors, expected) = fitted
    response, priors = fit_response(*arguments, FASTEST)
    assert tuple(priors[1]) == expected_priors
    np.testing.assert_allclose(np.broadcast_to(response[1], expected.shape), expected, atol=1e-5)
