import numpy as np
import pytest

from tests.helpers import complex_noise
from tests.simulation.support import RATE, arrived, decibels, power, quiet

TONE = np.exp(2j * np.pi * np.arange(4096) / 16)


@pytest.mark.parametrize(
    ("changes", "image"),
    [
        ({"tx_iq_gain_db": 2}, (10**0.1 - 1) / (10**0.1 + 1)),
        ({"tx_iq_phase_deg": 10}, np.tan(np.radians(5))),
    ],
)
def test_the_image_and_the_leak_follow_the_devices_own_carrier(changes, image):
    channel = quiet(**changes, tx_leakage_db=-25, max_cfo_hz=1e5)
    carrier = arrived(np.ones(len(TONE)), quiet(max_cfo_hz=1e5))
    assert abs(carrier.mean()) < 0.1
    spectrum = abs(np.fft.fft((arrived(TONE, channel) / carrier)[1000:3048], norm="forward"))
    assert spectrum[-128] / spectrum[128] == pytest.approx(image, rel=1e-2)
    assert decibels(spectrum[0] ** 2) == pytest.approx(-25, abs=0.05)
    assert spectrum[128] ** 2 + spectrum[-128] ** 2 == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("backoff_db", [3, 9])
def test_the_amplifier_distorts_as_rapps_does_and_keeps_the_power(backoff_db):
    sent = complex_noise(np.random.default_rng(0), 50_000)
    clean, driven = (arrived(sent, quiet(amplifier_backoff_db=b)) for b in ("off", backoff_db))

    def evm_db(wanted, got):
        linear = wanted * np.vdot(wanted, got) / np.vdot(wanted, wanted)
        return decibels(power(got - linear) / power(linear))

    rapp = sent / (1 + (abs(sent) / 10 ** (backoff_db / 20)) ** 4) ** (1 / 4)
    assert evm_db(clean, driven) == pytest.approx(evm_db(sent, rapp), abs=0.1)
    assert decibels(power(driven) / power(clean)) == pytest.approx(0, abs=0.03)


def test_jitter_has_its_size_changes_between_symbols_and_stays_bounded():
    turned = arrived(np.ones(200_000), quiet(phase_jitter_deg=2))[100:-100]
    degrees = np.degrees(np.angle(turned / turned.mean()))
    assert degrees.std() == pytest.approx(2, rel=0.04)
    for seconds, correlation in [(8e-6, 1 / np.e), (1e-4, 0), (5e-3, 0)]:
        lag = round(seconds * RATE)
        assert np.mean(degrees[lag:] * degrees[:-lag]) / 4 == pytest.approx(correlation, abs=0.07)
