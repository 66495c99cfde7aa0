import pytest

from aircomp.trials.trial_file import TRIALS
from tests.cli.running import run
from tests.soapy import await_listening
from tests.trials.support import results, saved


def test_the_field_example_runs_on_radios_and_again_on_its_recordings(lab, tmp_path, no_figures):
    lab.settings |= {"mac.trigger_max_age": "10 min"}
    server = lab.overrides(0, {"extends": "2user", "frame.symbols": 108})
    saved(tmp_path, "".join(f"{key}: {value}\n" for key, value in server.items()), "server.yaml")
    text = TRIALS.built_in()["field-example"].read_text()
    text = text.replace("profile: 2user", "profile: server.yaml")
    await_listening(*(lab.start_device(device, "--test-vector") for device in (0, 1)))

    def trial(text, out, status=0):
        path = saved(tmp_path, text)
        return run("trial --quick --workers 1", path, "--out", tmp_path / out, status=status)

    trial(text, "live")
    lab.close()
    lab.processes.clear()
    rows = {(row["decoder"], row["snr_db"]): row for row in results(tmp_path / "live")}
    assert (rows["ldpc-jd", "10"]["frames"], rows["ldpc-jd", "10"]["sum_ber"]) == ("16", "0")
    assert 0 < float(rows["ldpc-jd", "2"]["sum_ber"]) < float(rows["psud", "2"]["sum_ber"])
    for (_, snr_db), row in rows.items():
        assert float(row["measured_snr_db"]) == pytest.approx(float(snr_db), abs=0.7)

    recorded = text.replace("source: live", "source: live/iq")
    trial(recorded, "again")
    assert results(tmp_path / "again") == results(tmp_path / "live")
    assert "holds 16 frames" in trial(recorded.replace("s: 16", "s: 17"), "more", status=2).output
    data = min((tmp_path / "live" / "iq").glob("*.sigmf-data"))
    data.write_bytes(data.read_bytes()[:-8])
    assert "has changed" in trial(recorded, "cut", status=2).output


def test_a_live_trial_sweeps_the_devices_power_and_keeps_no_iq_unasked(tmp_path, no_figures):
    text = "source: live\nsweep: {frame.symbols: 54, mac.target_snr: [10, 16], max_frames: 8}"
    run("trial --workers 1", saved(tmp_path, text), "--out", tmp_path / "out")
    quiet, loud = results(tmp_path / "out")
    assert float(loud["snr_db"]) - float(quiet["snr_db"]) == pytest.approx(6, abs=1.5)
    assert loud["sum_ber"] == "0"
    assert not (tmp_path / "out" / "iq").exists()


def test_a_live_trial_of_version_2_knows_every_bit_and_keeps_the_tag(tmp_path, no_figures):
    sweep = "frame.version: 2, frame.symbols: 54, mac.network: 9, mac.target_snr: 20, max_frames: 8"
    for source, out in [("live\nkeep_iq: true", "live"), ("live/iq", "again")]:
        text = f"source: {source}\nsweep: {{{sweep}}}"
        run("trial --workers 1", saved(tmp_path, text), "--out", tmp_path / out)
        assert [row["sum_ber"] for row in results(tmp_path / out)] == ["0"]


def test_a_live_trial_refuses_adaptive_rounds(tmp_path):
    path = saved(tmp_path, "source: live\nprofile: adaptive\nsweep: {max_frames: 8}")
    assert "add mac.selection: fixed" in run("trial", path, "--out", tmp_path, status=2).output
