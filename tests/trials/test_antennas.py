import pytest

from aircomp import InputError, load_profile
from aircomp.learning.links.settings import link_settings
from tests.cli.running import run
from tests.trials.support import results, saved

TWO = load_profile("4user", {"radio.antennas": 2})


def trial(folder, text, out="out", status=0):
    return run("trial --workers 1", saved(folder, text), "--out", folder / out, status=status)


def test_a_second_antenna_saves_frames_and_the_trace_link_follows(tmp_path, no_figures):
    sweep = "users: 4, frame.symbols: 54, snr_db: 6, max_frames: 8, radio.antennas: [1, 2]"
    trial(tmp_path, f"sweep: {{{sweep}}}")
    one, two = results(tmp_path / "out")
    assert int(one["frame_errors"]) >= 6 > 2 >= int(two["frame_errors"])
    trace = {"link": "trace", "trace": tmp_path / "out" / "results.csv", "snr_db": 6}
    for profile, row in (("4user", one), (TWO, two)):
        assert link_settings(trace | {"profile": profile}).sum_ber == float(row["sum_ber"])


def test_a_live_trial_keeps_both_antennas_and_lowers_both(tmp_path, no_figures):
    saved(tmp_path, "extends: 2user\nradio.antennas: 2\nair.weak_antenna_db: 3", "two.yaml")
    sweep = "sweep: {frame.symbols: 54, snr_db: [as-received, 8], max_frames: 8}"
    trial(tmp_path, f"profile: two.yaml\nsource: live\nkeep_iq: true\n{sweep}", "live")
    loud, lowered = rows = results(tmp_path / "live")
    assert (loud["sum_ber"], lowered["sum_ber"], loud["radio.antennas"]) == ("0", "0", "2")
    assert float(lowered["measured_snr_db"]) == pytest.approx(8, abs=0.7)
    trial(tmp_path, f"profile: two.yaml\nsource: live/iq\n{sweep}", "again")
    assert results(tmp_path / "again") == rows
    refused = trial(tmp_path, f"profile: 2user\nsource: live/iq\n{sweep}", "one", status=2)
    assert "holds 0 frames" in refused.output


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("radio.antennas: 2, level: symbol, knowledge: genie", "symbols reach one antenna"),
        ("radio.antennas: 2, channel.weak_antenna: 2, channel.weak_antenna_db: 3", "antennas is 2"),
        (
            "channel.weak_antenna: 0, channel.weak_antenna_db: 3, level: symbol, knowledge: genie",
            "weak_antenna_db acts on samples",
        ),
    ],
)
def test_what_a_trial_cannot_model_is_refused(tmp_path, sweep, message):
    assert message in trial(tmp_path, f"sweep: {{snr_db: 5, {sweep}}}", status=2).output


def test_links_that_know_only_one_antenna_refuse_two(tmp_path):
    with pytest.raises(InputError, match="analog-aligned models one antenna"):
        link_settings({"link": "analog-aligned", "profile": TWO})
    trace = saved(tmp_path, "users,snr_db,sum_ber\n4,12,0.1", "results.csv")
    with pytest.raises(InputError, match=r"no column radio\.antennas"):
        link_settings({"link": "trace", "trace": trace, "profile": TWO})
