"""What is drawn, through the Python interface."""

import re

import numpy as np
import pytest

import aircomp
from aircomp import InputError
from tests.trials.support import require, saved

SHORT = {"frame.symbols": 27, "max_frames": 16, "max_frame_errors": 8}
SYMBOLS = {"level": "symbol", "knowledge": "genie", "channel": "awgn"}


@pytest.fixture(autouse=True)
def _needs_the_extra():
    require("matplotlib", "scipy")


@pytest.fixture
def no_images(monkeypatch):
    monkeypatch.setattr("aircomp.trials.report.rendered", lambda *_: b"")


def run(sweep, **keys):
    return aircomp.run_trial({"sweep": SHORT | sweep, **keys}, workers=1)


def test_a_point_with_no_error_is_in_the_table_and_not_on_the_curve(no_images):
    result = run({"snr_db": np.array([0, 2, 15])})
    *erring, clean = result.table
    assert (clean["sum_ber"], clean["frames"]) == (0, 16)
    assert clean["sum_ber_high"] > erring[1]["sum_ber"] > 0
    for name, column in (("sum-ber", "sum_ber"), ("frame-error-rate", "frame_error_rate")):
        ((curve,),) = [axes.lines for axes in result.figures[name].axes]
        np.testing.assert_array_equal(curve.get_ydata(), [row[column] for row in erring] + [np.nan])
    assert "A point with no error is not drawn" in result._repr_html_()


def test_figures_that_would_show_nothing_are_left_out(no_images):
    result = run(SYMBOLS | {"users": 1, "snr_db": [15, 20]})
    assert set(result.figures) == {"constellation", "latency"}
    assert "No error was seen at any point" in result._repr_html_()


def test_titles_and_captions_are_words_and_follow_the_settings(no_images):
    fixed = SYMBOLS | {"phase_cover": False, "relative_phase_deg": [0, 90], "snr_db": [-2, 0]}
    result = run(fixed, panels="relative_phase_deg")
    figure, page = result.figures["sum-ber"], result._repr_html_()
    assert [axes.get_title() for axes in figure.axes] == ["0° apart", "90° apart"]
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("SNR (dB)", "SUM BER")
    captions = " ".join(re.findall(r"<figcaption>(.*?)</figcaption>", page))
    assert "no phase cover" in captions
    assert not re.search("_|estimated|rings", captions)
    assert not {"channel-amplitude", "relative-phase"} & set(result.figures)


def test_points_that_form_no_curve_stand_side_by_side():
    result = run(SYMBOLS | {"snr_db": 1, "users": 2, "decoder": ["ldpc-jd", "psud"]})
    figure = result.figures["sum-ber"]
    assert [text.get_text() for text in figure.axes[0].get_yticklabels()] == [
        "LDPC-JD",
        "LDPC-PSUD",
    ]
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "title",
    [
        "\U0001f469\u200d\U0001f52c",
        "\u0645\u06cc\u200c\u0631\u0648\u0645",
        "a\u00adb\u3000c\u200f",
        "OFF",
        "\U0001fae9",
        "x" * 900,
    ],
)
def test_any_printable_title_is_kept(title, tmp_path, no_figures):
    path = saved(
        tmp_path, f"title: {title}\nsweep: {{snr_db: 9, frame.symbols: 27, max_frames: 1}}"
    )
    assert f">{title}</h1>" in aircomp.run_trial(path, workers=1)._repr_html_()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: run({"snr_db": 9}, title="a\x1b[2J"), r"U\+001B"),
        (lambda: run({"snr_db": 9}, title="x" * 1001), "limit of 1000"),
        (lambda: run({"snr_db": 9, "decoder": print}), "decoder takes text.*aircomp.register"),
        (lambda: run({"snr_db": range(20_000)}), "10000 items"),
        (lambda: run({"snr": 9}), "snr_db"),
        (lambda: run({"snr_db": 9}, keep_iq=True, source="live"), "give out"),
        (lambda: aircomp.run_trial("versions", workers=2, scheduler="x"), "workers or scheduler"),
        (lambda: aircomp.run_trial(7), "path"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
