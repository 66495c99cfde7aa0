"""Listens to an Aggregator's air, knowing no channel or key, and decodes each device's own bits."""

import numpy as np
import pytest

import aircomp
from aircomp.learning import Aggregator
from aircomp.learning.links import simulated_port
from aircomp.learning.privacy.keys import RoundKeyPair
from aircomp.learning.privacy.packing import Packing
from aircomp.phy.transmitter import code_of, shape_of
from aircomp.radio.interface import Block
from aircomp.receiver.chain import stages_for
from aircomp.simulation.collision import collide
from tests.helpers import profile_for
from tests.learning.support import mean_of, random_models

DEVICES, VALUES = 4, 4096
# Masks cannot be seeded, so each bound is one that chance passes less than once in 10^8 tries.
DEVIATIONS = 6


@pytest.fixture(params=[1, 2], ids=["version 1", "version 2"])
def overhear(request, monkeypatch):
    profile = profile_for(DEVICES, frame={"version": request.param}, threads=1)

    def run(models, **settings):
        air = []
        monkeypatch.setattr(
            simulated_port, "collide", lambda *sent: air.append(collide(*sent)) or air[-1]
        )
        result = Aggregator(profile=profile, snr_db=18, **settings).aggregate(models)
        return result.model["w"], *own_levels([collision.samples for collision in air], profile)

    return run


def own_levels(collisions, profile):
    """(device, value), and the devices' headers."""
    code, shape = code_of(profile), shape_of(profile)
    decoder, found = aircomp.make_decoder(code), {}
    stages = stages_for(profile, decoder)
    for samples in collisions:
        detections = stages.detect(stages.remove_dc([Block(0, samples)]))
        ((look,),) = (frame.looks for frame in stages.estimate(stages.demodulate(detections)))
        symbols, gains = look.spectra.data.reshape(-1, code.n), look.model.gains(shape, code.n)
        soft = decoder.decode(symbols, gains, look.model.noise, soft=True).soft_symbols
        for own in np.moveaxis(soft[..., : code.k] > 0, 1, 0):
            if shape.layout.sum_check_holds(bits := own.astype(np.uint8).ravel()):
                header = shape.layout.read_header(bits)
                found[*header.slots, header.index] = shape.layout.read_level_sums(bits, header)
    frames = sorted(found)
    levels = [np.concatenate([found[f] for f in frames if f[0] == d]) for d in range(DEVICES)]
    return np.array(levels), header


def test_without_private_every_devices_values_can_be_read(overhear):
    models = random_models(DEVICES, VALUES)
    _, levels, _ = overhear(models)
    np.testing.assert_allclose(levels / 127 - 1, [model["w"] for model in models], atol=0.012)


def test_with_private_they_are_uniform_and_independent_of_the_update(overhear, monkeypatch):
    models = random_models(DEVICES, VALUES)
    models[3]["w"][:] = 0.25  # whatever is not masked would stand out
    mean, levels, header = overhear(models, private=True)
    assert (header.value_bits, header.clipped, header.scale) == (10, 0, 1)

    monkeypatch.setattr(RoundKeyPair, "masks", lambda *given: np.zeros(given[-1], np.uint64))
    unmasked_mean, unmasked, _ = overhear(models, private=True)
    np.testing.assert_array_equal(mean, unmasked_mean)
    np.testing.assert_allclose(mean, mean_of(models), atol=1 / 127)
    values = Packing(VALUES, 0, 8, DEVICES).unpacked(unmasked[0], np.ones(header.length, bool))
    np.testing.assert_allclose(values.levels / 127 - 1, models[0]["w"], atol=1 / 127)

    # Neither a device's own levels nor the sum of a part of the group says anything.
    for subset in range(1, 2**DEVICES - 1):
        chosen = [device for device in range(DEVICES) if subset >> device & 1]
        heard, secret = levels[chosen].sum(axis=0) % 1024, unmasked[chosen].sum(axis=0)
        for numbers in (heard, (heard - secret) % 1024):
            assert_uniform(numbers >> 5)
            assert_uniform(numbers & 31)
        correlations = signs_of(heard).T @ signs_of(secret) / len(heard)
        assert np.abs(correlations).max() < (DEVIATIONS + 1) / np.sqrt(len(heard))
    np.testing.assert_array_equal(levels.sum(axis=0) % 1024, unmasked.sum(axis=0))


def signs_of(levels):
    return (levels[:, None] >> np.arange(10) & 1) * 2.0 - 1


def assert_uniform(numbers):
    counts, expected = np.bincount(numbers, minlength=32), len(numbers) / 32
    assert np.square(counts - expected).sum() / expected < 115  # chi-squared, 31 degrees: 1e-11
