import numpy as np
import pytest

from aircomp import InputError
from aircomp.trials.symbol_level import draw_gains
from aircomp.trials.trial_file import load_trial
from tests.trials.support import saved

SYMBOLS = "level: symbol, knowledge: genie, phase_cover: off"


def points(folder, settings):
    return load_trial(str(saved(folder, f"sweep: {{snr_db: 9, users: 2, {settings}}}"))).points


def test_a_trial_takes_any_preset_and_finds_responses_beside_itself(tmp_path):
    room, model = points(tmp_path, "channel: [room, TGn_D], channel.doppler_hz: 40 Hz")
    assert (room.channel.tones, room.channel.doppler_hz) == (1, 40)
    assert model.channel.multipath == "tgn-d"
    np.savez(tmp_path / "mine.npz", h=[1], delay_ns=[0])
    drawn, measured = points(tmp_path, "channel.responses_file: [none, mine.npz]")
    assert drawn.channel.responses_file == "none"
    assert measured.channel.responses_file == str(tmp_path / "mine.npz")
    with pytest.raises(InputError, match="outside the sampled band"):
        points(tmp_path, "channel.tone_hz: 6 MHz")


@pytest.mark.parametrize(
    "setting",
    [
        "tones: 1",
        "wifi_us: 60",
        "tx_iq_gain_db: 1",
        "tx_iq_phase_deg: 1",
        "tx_leakage_db: 0",
        "amplifier_backoff_db: 0",
    ],
)
def test_symbols_refuse_what_acts_on_samples(tmp_path, setting):
    with pytest.raises(InputError, match=f"channel.{setting.split(':')[0]} acts on samples"):
        points(tmp_path, f"{SYMBOLS}, channel.{setting}")


@pytest.mark.parametrize("phase", ["random", 90])
def test_symbols_fade(tmp_path, phase):
    settings = f"{SYMBOLS}, relative_phase_deg: {phase}, channel.doppler_hz: [0, 300]"
    still, moving = (
        abs(draw_gains(point, 48 * 513, np.random.default_rng(0))).reshape(2, 513, 48)
        for point in points(tmp_path, settings)
    )
    assert np.ptp(still, axis=1).max() < 1e-5
    assert np.ptp(moving, axis=1).mean() > 0.5
    assert np.mean(moving**2) == pytest.approx(np.mean(still**2), rel=0.03)
