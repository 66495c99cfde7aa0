import tracemalloc

import numpy as np
import pytest

import aircomp
from aircomp import InputError
from aircomp.learning import Aggregator, ber_from_sum_ber, error_terms
from aircomp.learning.links import make_link
from aircomp.learning.links.settings import link_settings
from tests.helpers import profile_for
from tests.learning import link_cost
from tests.learning.support import mean_of, random_models

SHORT_FRAMES = profile_for(2, symbols=108, threads=1)
SHORT_VALUES, ANALOG_VALUES = 301, 96 * 513
FOUR_USER_SECONDS = (4 * 320 + 513 * 80 + 160) / 10e6


def send(vectors, seed=0, **settings):
    link = make_link(link_settings(settings), seed)
    return link.send(dict(enumerate(np.float32(vectors))), np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("link", "settings", "seconds"),
    [
        ("ideal", {}, 2 * 2 * FOUR_USER_SECONDS),
        ("digital", {"snr_db": 25}, 2 * 2 * FOUR_USER_SECONDS),
        ("trace", {"sum_ber": 1e-3}, 2 * 2 * FOUR_USER_SECONDS),
        ("tdma", {"snr_db": 25}, 5 * 2 * (320 + 513 * 80 + 160) / 10e6),
        ("analog-aligned", {}, 2 * 16 * FOUR_USER_SECONDS),
        ("analog-random", {"repeats": 3}, 2 * 3 * FOUR_USER_SECONDS),
    ],
)
def test_air_time_of_five_devices_with_two_frames_each(link, settings, seconds):
    result = Aggregator(link, threads=1, **settings).aggregate(random_models(5, 1517))
    assert result.air_seconds == pytest.approx(seconds)


def test_retransmission_recovers_lost_frames_and_pays_for_them():
    models = random_models(2, 12 * SHORT_VALUES - 7)
    once, again = (
        Aggregator(profile=SHORT_FRAMES, snr_db=4, retransmissions=n).aggregate(models)
        for n in (0, 30)
    )
    is_wrong = np.abs(once.model["w"] - mean_of(models)) > 1 / 127
    spoilt = len(set(np.flatnonzero(is_wrong) // SHORT_VALUES))
    assert (once.frames_sent, once.frames_failed) == (12, spoilt)
    assert 0 < spoilt < 12
    assert again.values_lost == 0
    assert again.frames_sent == 12 + again.frames_failed >= 12 + once.frames_failed
    assert again.air_seconds == pytest.approx(once.air_seconds * again.frames_sent / 12)
    np.testing.assert_allclose(again.model["w"], mean_of(models), atol=1 / 127)


def test_best_effort_uses_frames_that_failed():
    models, settings = random_models(2, 12 * SHORT_VALUES), {"snr_db": 3, "retransmissions": 0}
    strict, lenient = (
        Aggregator(profile=SHORT_FRAMES, best_effort=choice, **settings).aggregate(models)
        for choice in (False, True)
    )
    assert lenient.values_lost < strict.values_lost
    truth = mean_of(models)
    errors = np.abs(lenient.model["w"] - truth)[np.abs(strict.model["w"] - truth) > 1 / 127]
    assert np.mean(errors < 1 / 127) > 0.2
    assert errors.max() > 1 / 127


def test_a_channel_object_brings_its_own_snr():
    drowned = aircomp.make_channel("awgn", snr_db=-30)
    result = Aggregator(profile=SHORT_FRAMES, channel=drowned).aggregate(random_models(2, 10))
    assert (result.frames_sent, result.frames_failed, result.values_lost) == (4, 4, 10)


def test_memory_grows_with_the_vector_and_not_with_its_waveform():
    link, peaks = Aggregator(users=1, channel="awgn", snr_db=20, threads=1), []
    for frames in (1, 10, 50):
        models = random_models(1, 1516 * frames)
        tracemalloc.start()
        link.aggregate(models)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    waveform_bytes_per_value = 8 * 41520 / 1516
    assert (peaks[2] - peaks[1]) / (40 * 1516) < waveform_bytes_per_value / 2


@pytest.mark.parametrize("users", [1, 2, 4])
def test_the_trace_link_has_the_error_of_its_sum_ber(users):
    vectors = np.random.default_rng(0).integers(-127, 128, (users, 100_000)) / 127
    heard = send(vectors, link="trace", users=users, sum_ber=0.01)
    expected = error_terms(100_000, 1 / 127, ber_from_sum_ber(0.01, users)).transmission / users
    assert np.square(heard.mean - vectors.mean(axis=0)).sum() == pytest.approx(expected, rel=0.1)
    assert heard.frames_failed == heard.frames_sent


def test_analog_noise_follows_the_snr_whatever_the_size_of_the_values():
    vectors = 1e-3 * np.random.default_rng(0).standard_normal((4, 20_000))
    for repeats in (1, 16):
        quiet = {"max_cfo_hz": 0, "snr_db": 10, "repeats": repeats, "combine": "mean"}
        error = 4 * send(vectors, link="analog-aligned", **quiet).mean - vectors.sum(axis=0)
        assert np.mean(error**2) == pytest.approx(4e-6 / 10 / repeats, rel=0.05)


def test_aligned_phases_drift_apart_as_the_carrier_offsets_say():
    heard = send(np.ones((4, ANALOG_VALUES)), link="analog-aligned", repeats=100, combine="mean")
    gain = heard.mean.reshape(513, 96).mean(axis=1)
    np.testing.assert_allclose(gain, np.sinc(2 * 350 * 8e-6 * np.arange(513)), atol=0.12)


def test_random_phases_cancel_on_average_and_the_genie_picks_a_lucky_repeat():
    vectors, errors = np.ones((4, 960)), {}
    for combine in ("mean", "genie"):
        heard = send(vectors, link="analog-random", repeats=256, combine=combine)
        errors[combine] = np.mean((heard.mean - 1) ** 2)
    single = [send(vectors, seed, link="analog-random", repeats=1).mean for seed in range(20)]
    assert errors["mean"] == pytest.approx(1, abs=0.03)
    assert errors["genie"] < 0.9 * np.mean((np.array(single) - 1) ** 2)


@pytest.mark.parametrize(("offsets", "alike"), [("fixed", True), ("redrawn", False)])
def test_fixed_offsets_stay_from_round_to_round(offsets, alike):
    link = Aggregator("analog-random", snr_db=100, offsets=offsets)
    first, second = (link.aggregate(random_models(4, 500)).model["w"] for _ in "ab")
    assert np.allclose(first, second, atol=1e-3) == alike


@pytest.mark.parametrize(
    ("link", "settings", "message"),
    [
        ("digitl", {}, "did you mean 'digital'"),
        ("digital", {"snr": 3}, "did you mean 'snr_db'"),
        ("digital", {"users": 9}, "users must be a whole number from 1 to 8"),
        ("digital", {"snr_db": float("nan")}, "snr_db must be a number"),
        ("digital", {"sum_ber": 0.1}, "choose the link trace"),
        ("trace", {}, "either sum_ber or trace"),
        ("trace", {"trace": "absent.csv"}, "cannot read absent.csv"),
    ],
)
def test_bad_settings_are_refused(link, settings, message):
    with pytest.raises(InputError, match=message):
        Aggregator(link, **settings)


RESULTS = """users,code,decoder,snr_db,sum_ber,frame_error_rate
4,ldpc,ldpc-jd,6,1e-2,1
4,ldpc,ldpc-jd,8,1e-4,0.25
4,ldpc,ldpc-jd,10,0,0
4,ldpc,psud,8,0.2,1
4,conv,rsjd,8,0.3,1
2,ldpc,ldpc-jd,8,0,0
"""


def traced(folder, content=RESULTS, **settings):
    path = folder / "results.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    found = link_settings({"link": "trace", "trace": path, "snr_db": 7, **settings})
    return found.sum_ber, found.trace_frame_error_rate


@pytest.mark.parametrize(
    "content",
    [
        RESULTS,
        RESULTS.replace("\n", "\r\n").encode("utf-16"),
        RESULTS.upper().encode("utf-8-sig"),
        "My trial\n\n" + RESULTS.replace(",", ";").replace(".", ",") + ";;;;;\n",
    ],
)
def test_a_trace_is_interpolated_however_it_was_saved(content, tmp_path):
    assert traced(tmp_path, content) == pytest.approx((1e-3, 0.5))


def test_the_rows_of_a_trace_follow_the_settings(tmp_path):
    assert traced(tmp_path, snr_db=9) == pytest.approx((5e-5, 0.125))
    assert traced(tmp_path, snr_db=8, users=2) == (0, 0)
    assert traced(tmp_path, snr_db=8, trace_rows="Decoder = psud") == (0.2, 1)
    assert traced(tmp_path, snr_db=8, profile=profile_for(4, code="conv")) == (0.3, 1)


def test_a_trace_of_both_versions_gives_the_profiles(tmp_path):
    content = "users,frame.version,snr_db,sum_ber\n4,1,8,0.1\n4,2,8,0.2"
    second = aircomp.load_profile("4user", {"frame.version": 2})
    assert traced(tmp_path, content, snr_db=8)[0] == 0.1
    assert traced(tmp_path, content, snr_db=8, profile=second)[0] == 0.2


@pytest.mark.parametrize(("link", "values"), [("ideal", 284), ("digital", 284), ("tdma", 288)])
def test_version_2_frames_hold_fewer_values(link, values):
    settings = {"frame.version": 2, "frame.symbols": 108, "mac.network": 5}
    profile = aircomp.load_profile("2user", settings | {"receiver.backend": "native"})
    for length, frames in [(values, 1), (values + 1, 2)]:
        vectors = np.ones((1 if link == "tdma" else 2, length))
        heard = send(vectors, link=link, profile=profile, snr_db=30)
        assert (heard.frames_sent, heard.mean.tolist()) == (frames, [1] * length)
        preamble = 320 * len(vectors)
        assert heard.air_seconds == pytest.approx(frames * (preamble + 108 * 80 + 160) / 10e6)


def test_the_errors_of_a_trace_fall_into_its_share_of_the_frames(tmp_path):
    traced(tmp_path)
    vectors = np.random.default_rng(0).integers(-127, 128, (4, 1516 * 200)) / 127
    heard = send(vectors, link="trace", trace=tmp_path / "results.csv", snr_db=8)
    wrong_values = (np.abs(heard.mean - vectors.mean(axis=0)) > 1e-4).mean()
    assert heard.frames_failed == pytest.approx(50, abs=15)
    assert wrong_values == pytest.approx(8e-4, rel=0.35)


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (RESULTS, {"snr_db": 11}, "covers 6 to 10 dB"),
        (RESULTS, {"users": 3}, "no fitting row whose users is 3, only 2, 4"),
        (RESULTS, {"trace_rows": "decodr=psud"}, "did you mean 'decoder'"),
        (RESULTS.replace("1e-4", "n/a"), {}, "line 3: sum_ber must be a number from 0 to 1"),
        (RESULTS + "4,ldpc,ldpc-jd,6,0.1,1", {}, "line 8 has the same SNR"),
        (RESULTS.replace("ldpc-jd", "other"), {}, "as with trace_rows=decoder=psud"),
        (bytes(range(256)), {}, "no rows under the columns"),
    ],
)
def test_a_trace_that_cannot_answer_says_why(content, settings, message, tmp_path):
    with pytest.raises(InputError, match=f"results.csv.*{message}"):
        traced(tmp_path, content, **settings)


def test_the_cost_script_runs(capsys):
    link_cost.main(["--values", "100"])
    assert "0 lost" in capsys.readouterr().out


def test_the_digital_link_uses_the_profiles_antennas():
    vectors = np.random.default_rng(0).uniform(-1, 1, (4, 500))
    for antennas, failed in ((1, 4), (3, 0)):
        profile = aircomp.load_profile("4user", {"frame.symbols": 54, "radio.antennas": antennas})
        assert send(vectors, profile=profile, snr_db=5, retransmissions=0).frames_failed == failed
