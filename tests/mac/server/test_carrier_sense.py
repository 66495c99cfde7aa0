import numpy as np
import pytest

from aircomp.mac.server.carrier_sense import SLOT_SAMPLES, CarrierSense
from tests.helpers import complex_noise


def test_the_channel_is_clear_after_a_random_quiet_time():
    rng = np.random.default_rng(0)
    sense, waits = CarrierSense(6, rng), set()
    sense.is_clear_after(complex_noise(rng, 16384, 1e-6) + 0.3)
    assert sense.noise_power == pytest.approx(1e-6, rel=0.05)
    for _ in range(200):
        sense.begin()
        assert not sense.is_clear_after(complex_noise(rng, SLOT_SAMPLES, 1e-5))
        slots = 1
        while not sense.is_clear_after(complex_noise(rng, SLOT_SAMPLES, 1e-6) + 0.3):
            slots += 1
        waits.add(slots)
    assert (min(waits), max(waits)) == (4, 4 + 31)


@pytest.mark.parametrize("loud", [0, 1])
def test_each_antenna_can_find_the_channel_busy_against_its_own_noise(loud):
    rng = np.random.default_rng(0)
    sense = CarrierSense(6, rng, antennas=3)
    samples = np.array([complex_noise(rng, 16384, power) for power in (1e-6, 9e-6, 0)])
    assert sense.is_clear_after(samples)
    assert sense.noise_power == pytest.approx(5e-6, rel=0.05)
    samples[loud, -400:] *= 3
    assert not sense.is_clear_after(samples)
