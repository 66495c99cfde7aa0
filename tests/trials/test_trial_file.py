import pytest

from aircomp.trials.trial_file import TRIALS, load_trial
from tests.cli.running import run
from tests.trials.support import SMALL, require, saved


@pytest.mark.parametrize("name", TRIALS.built_in())
def test_the_quick_form_of_a_built_in_trial_is_much_smaller(name):
    full, quick = (
        sum(p.method.max_frames * p.profile.frame.symbols for p in load_trial(name, quick).points)
        for quick in (False, True)
    )
    assert 0 < 5 * quick < full
    assert name in "".join(run("trial --help").output.split())


def test_cases_multiply_with_the_sweep_and_override_it(tmp_path):
    text = """
sweep: {snr_db: 0 to 0.3 step 0.1, users: 2, channel: {max_cfo_hz: 1e3}}
cases:
  - {code: conv, decoder: [fsjd, rsjd]}
  - {frame.slots: 3, snr_db: 9}
"""
    points = load_trial(str(saved(tmp_path, text))).points
    assert [tuple(map(p.value_of, ("users", "decoder", "snr_db"))) for p in points] == [
        *((2, decoder, snr) for snr in (0, 0.1, 0.2, 0.3) for decoder in ("fsjd", "rsjd")),
        (3, "auto", 9),
    ]
    assert {point.channel.max_cfo_hz for point in points} == {1000}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(tmp_path, encoding):
    typed = SMALL.upper().replace("40", "4e1").replace("\n", "\r\n")
    (tmp_path / "typed.yaml").write_bytes(typed.encode(encoding))
    clean = load_trial(str(saved(tmp_path, SMALL)))
    assert load_trial(str(tmp_path / "typed.yaml")).points == clean.points


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sweep:\n  snr: 3", "line 2: unknown setting 'snr'"),
        ("swep: {snr_db: 3}", "did you mean 'sweep'"),
        ("sweep: {snr_db: 3, users: [2, 9]}", "from 1 to 8, not '9'"),
        ("sweep: {snr_db: 3, users: 2, frame.slots: 2}", "is repeated"),
        ("sweep: {snr_db: 5 to 1}", "never reaches"),
        ("sweep: {snr_db: []}", "empty list"),
        ("sweep: {snr_db: 0 to 100 step 1e-9}", "limit of 2000 points"),
        ("sweep: {users: 2}", "needs an SNR"),
        ("sweep: {snr_db: 3, decoder: [ldpc-jd, rsjd]}", "not a decoder of the LDPC code"),
        ("sweep: {snr_db: 3, phase_cover: off}", "use level: symbol"),
        ("sweep: {snr_db: 3, level: symbol}", "add knowledge: genie"),
        ("sweep: {snr_db: 3, frame.rate: [1/2, 3/4]}", "set frame.version to 2"),
        ("sweep: {snr_db: 3, frame.version: 2, codeword_rate: 3/4}", "or use frame.rate"),
        ("sweep: {snr_db: 3, frame.version: 2, level: symbol}", "use level: waveform"),
        ("source: live\nsweep: {knowledge: genie}", "only a simulation"),
        ("source: live\nsweep: {radio.device: driver=none}", "tx_gain"),
        ("source: nowhere", "is not a folder"),
        ("source: .", "holds 0 frames"),
        ("version: 2", "reads trial version 1"),
        ("panels: user\nsweep: {snr_db: 3}", "did you mean 'users'"),
        ("sweep: {snr_db: 3}\nquick: {max_frames: many}", "line 2: max_frames must be"),
    ],
)
def test_a_mistake_is_reported_before_any_work(tmp_path, text, message):
    require("matplotlib", "scipy")
    result = run("trial", saved(tmp_path, text), "--out", tmp_path / "out", status=2)
    assert message in result.output
    assert not (tmp_path / "out").exists()
