import json
import signal
import subprocess
import sys
import time

import msgspec
import pytest

from tests.cli.running import run
from tests.helpers import ROOT
from tests.trials.support import SMALL, require, results, saved

LONGER = SMALL.replace("max_frames: 40", "max_frames: 144")


def trial(folder, text, out="out", options="--workers 1", status=0):
    return run(f"trial {options}", saved(folder, text), "--out", folder / out, status=status)


def test_a_trial_gives_its_table_figures_and_page(tmp_path, legends):
    printed = trial(tmp_path, 'title: "<b>$x^{$</b>"' + SMALL).output
    out = tmp_path / "out"
    hopeless, marginal, clean = results(out)
    assert (hopeless["frames"], hopeless["stopped_by"]) == ("16", "errors")
    assert float(hopeless["sum_ber"]) > float(marginal["sum_ber"]) > 0
    assert float(hopeless["aggregate_nmse"]) > float(marginal["aggregate_nmse"]) > 0
    assert (clean["frames"], clean["sum_ber"], clean["aggregate_nmse"]) == ("40", "0", "0")
    assert (clean["users"], clean["code"], clean["decoder"]) == ("2", "ldpc", "ldpc-jd")
    assert float(clean["measured_snr_db"]) == pytest.approx(12, abs=0.7)
    page = (out / "report.html").read_text()
    assert "< 8.8e-02" in printed
    assert "&lt; 8.8e-02" in page
    assert "<b>" not in page
    assert page.count('src="data:image/png') == page.count("src=") == 6
    assert len(list(out.glob("figures/*.png"))) == len(list(out.glob("figures/*.pdf"))) == 6
    assert legends["sum-ber"] == ["LDPC-JD", "Points with no error\nare not drawn"]
    assert legends["latency"] == ["LDPC-JD"]
    manifest = json.loads((out / "manifest.json").read_text())
    assert manifest["points"][1]["channel"]["snr_db"] == 4


def test_the_648_540_code_matches_aff3ct(tmp_path, no_figures):
    run("trial ldpc-reference --quick --workers 1 --out", tmp_path)
    for row, published in zip(results(tmp_path), (4.25e-1, 7.48e-2, 5.49e-3), strict=True):
        # The published rates are estimates too, and get 20 % of slack.
        assert float(row["frame_error_rate_low"]) < 1.2 * published
        assert float(row["frame_error_rate_high"]) > 0.8 * published


def test_the_cover_lifts_the_floor_of_aligned_users_and_a_genie_helps(tmp_path, no_figures):
    text = """
sweep: {users: 2, frame.symbols: 27, max_frames: 16, channel: awgn}
cases:
  - {level: symbol, knowledge: genie, code: conv, snr_db: 15, relative_phase_deg: 0,
     phase_cover: [off, on]}
  - {snr_db: 2, knowledge: [estimated, genie]}
"""
    trial(tmp_path, text)
    bare, covered, estimated, genie = (float(row["sum_ber"]) for row in results(tmp_path / "out"))
    assert bare > 0.01
    assert covered == 0
    assert genie < estimated


def test_other_output_is_never_mixed_in_or_overwritten(tmp_path, no_figures):
    trial(tmp_path, SMALL)
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    for changed in (SMALL.replace("12]", "13]"), "seed: 1" + SMALL):
        assert "other settings" in trial(tmp_path, changed, status=2).output
    trial(tmp_path, "# only a comment" + SMALL)
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before
    saved(tmp_path, "mine", "results.csv")
    assert "will not be overwritten" in trial(tmp_path, SMALL, ".", status=2).output


def test_a_killed_trial_on_two_workers_resumes_to_the_same_results(tmp_path, no_figures):
    trial(tmp_path, LONGER, "whole")
    journal = tmp_path / "out" / "journal.jsonl"
    command = ["trial", tmp_path / "trial.yaml", "--workers=2", "--out", journal.parent]
    with subprocess.Popen(
        [sys.executable, "-m", "aircomp", *command], stderr=subprocess.PIPE
    ) as process:
        while not (journal.exists() and journal.read_bytes().count(b"\n") >= 6):
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
        process.communicate()  # ends only when the workers, who share the pipe, are gone too
    assert process.returncode == -signal.SIGKILL
    kept = journal.read_bytes().rpartition(b"\n")[0]
    journal.write_bytes(kept + b'\n{"point":2,"numb')
    trial(tmp_path, LONGER)
    assert results(tmp_path / "out") == results(tmp_path / "whole")
    assert journal.read_bytes().startswith(kept)
    batches = [json.loads(line) for line in journal.read_bytes().splitlines()]
    assert len({(batch["point"], batch["number"]) for batch in batches}) == len(batches)


def test_a_cluster_that_loses_a_worker_gives_the_same_results(tmp_path, no_figures, monkeypatch):
    require("distributed")
    from distributed import Client, LocalCluster

    from aircomp.trials.journal import Journal

    trial(tmp_path, LONGER, "alone")
    append, appended = Journal.append, []

    def append_and_kill(journal, batch):
        append(journal, batch)
        appended.append(batch)
        if len(appended) == 4:
            workers[0].kill()

    monkeypatch.setattr(Journal, "append", append_and_kill)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        command += ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0", f"--local-directory={tmp_path}"]
        workers = [subprocess.Popen(command) for _ in range(2)]
        try:
            with Client(address) as client:
                client.wait_for_workers(2, timeout=120)
                trial(tmp_path, LONGER, options=f"--scheduler {address}")
                assert len(client.nthreads()) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert results(tmp_path / "out") == results(tmp_path / "alone")


def test_a_later_release_resumes_though_it_has_other_settings(
    tmp_path, no_figures, monkeypatch, caplog
):
    """The first run stands in for a release that lacked one setting and had another default."""
    to_builtins = msgspec.to_builtins

    def as_it_was(content):
        stored = to_builtins(content)
        for point in stored if isinstance(stored, list) else ():
            del point["profile"]["receiver"]["queue_frames"]
            point["profile"]["daemon"]["max_pending"] = 3
        return stored

    with monkeypatch.context() as earlier:
        earlier.setattr("aircomp.trials.journal.__version__", "0.0.1")
        earlier.setattr(msgspec, "to_builtins", as_it_was)
        trial(tmp_path, SMALL)
    journal = (tmp_path / "out" / "journal.jsonl").read_bytes()
    trial(tmp_path, SMALL)
    assert (tmp_path / "out" / "journal.jsonl").read_bytes() == journal
    assert "begun by aircomp 0.0.1" in caplog.text
    assert (
        "other settings" in trial(tmp_path, SMALL + "  receiver.queue_frames: 5", status=2).output
    )


def test_a_folder_of_a_built_in_trials_earlier_form_is_carried_on(tmp_path, no_figures, caplog):
    earlier = ROOT / "configs" / "earlier-trials" / "paper-awgn.1.yaml"
    run("trial --quick --workers 1", earlier, "--out", tmp_path)
    journal = (tmp_path / "journal.jsonl").read_bytes()
    run("trial paper-awgn --quick --workers 1 --out", tmp_path)
    assert (tmp_path / "journal.jsonl").read_bytes() == journal
    assert "an earlier form of paper-awgn" in caplog.text
