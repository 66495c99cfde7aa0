import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import aircomp
from aircomp import InputError
from aircomp.profile.loading import with_overrides
from aircomp.receiver.genie import receive_as_genie
from aircomp.simulation.rounds import collisions_of
from tests.helpers import (
    collided_codewords,
    own_part_example,
    profile_for,
    receive,
    simulate,
    version_2,
)

PROFILES = {
    "ldpc": profile_for(2, 54),
    "conv": profile_for(2, 54, "conv"),
    "qpsk": version_2(2, 81, "qpsk"),
    "antennas": with_overrides(version_2(2, 54), {"radio.antennas": 2}),
}


def built_in(code, symbols, gains, noise):
    decoder = aircomp.make_decoder(code, backend="native", users=gains.shape[2])
    return decoder.decode(symbols, gains, noise[:, None], soft=True, looks=True)


def soft_only(*arguments):
    return built_in(*arguments).soft_symbols


def with_own(profile, decoder):
    aircomp.register("decoder", "mine", decoder)
    return with_overrides(profile, {"receiver.decoder": "mine"})


@pytest.mark.parametrize("decoder", [built_in, soft_only])
@pytest.mark.parametrize("name", PROFILES)
def test_an_own_decoder_gives_the_exact_mean(name, decoder):
    air = simulate(PROFILES[name])
    (result,), _ = receive(air, with_own(PROFILES[name], decoder))
    assert np.array_equal(result.mean, air.expected_mean())


@pytest.mark.parametrize("name", ["ldpc", "conv", "qpsk"])
def test_a_decoder_that_is_sure_of_wrong_bits_delivers_nothing(name):
    def mistaken(*arguments):
        result = built_in(*arguments)
        result.soft_symbols[-1, :, 200:260] *= -1
        result.sum_bits[-1, 200:260] = 1
        return result

    aggregates, reports = receive(simulate(PROFILES[name]), with_own(PROFILES[name], mistaken))
    assert len(reports) == 3
    assert not aggregates


def test_a_decoder_may_work_in_place():
    def spoiling(code, symbols, gains, noise):
        assert all(array.any() for array in (symbols, gains, noise))
        symbols[:], gains[:], noise[:] = 0, 0, 0
        return np.zeros((len(gains), *gains.shape[2:]))

    aircomp.register("decoder", "mine", spoiling)
    symbols, gains, noise, _ = collided_codewords(aircomp.LdpcCode(), 2, 10, 2)
    decoder = aircomp.make_decoder(aircomp.LdpcCode(), "mine")
    for _ in range(2):
        decoder.decode(symbols, gains, noise)


def test_sums_and_convergence_follow_from_soft_symbols():
    def one_is_off(*arguments):
        soft = soft_only(*arguments)
        soft[1, 0, -1] *= -1
        return 30 * soft

    aircomp.register("decoder", "mine", one_is_off)
    symbols, gains, noise, bits = collided_codewords(aircomp.LdpcCode(), 3, 15, 2)
    found = aircomp.make_decoder(aircomp.LdpcCode(), "mine").decode(
        symbols, gains, noise, soft=True
    )
    assert np.array_equal(found.sum_bits, bits.sum(axis=1))
    assert found.converged.tolist() == [True, False]
    assert np.abs(found.soft_symbols).max() == 1


def test_a_decoder_of_sums_alone_serves_all_but_a_receiver():
    profile = with_own(PROFILES["ldpc"], lambda *a: replace(built_in(*a), soft_symbols=None))
    symbols, gains, noise, bits = collided_codewords(aircomp.LdpcCode(), 2, 15, 2)
    found = aircomp.Receiver(profile).decoder.decode(symbols, gains, noise)
    assert np.array_equal(found.sum_bits, bits.sum(axis=1))
    with pytest.raises(InputError, match="mine gave no soft_symbols"):
        receive(simulate(profile), profile)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda soft: None, r"returned None; return real numbers of shape \(2, 2, 1296\)"),
        (lambda soft: soft[:, 0], r"float32 of shape \(2, 1296\)"),
        (lambda soft: soft * 1j, "complex64"),
        (lambda soft: soft * np.nan, "NaN"),
        (lambda soft: [soft, []], "returned"),
    ],
)
def test_a_result_of_the_wrong_kind_is_named(spoil, message):
    profile = with_own(PROFILES["ldpc"], lambda *arguments: spoil(soft_only(*arguments)))
    with pytest.raises(InputError, match=f"the decoder mine.*{message}"):
        receive(simulate(profile), profile)


def test_a_receivers_decoder_and_profile_may_be_set():
    aircomp.register("decoder", "blind", lambda *arguments: 0 * soft_only(*arguments))
    receiver = aircomp.Receiver(PROFILES["ldpc"])
    receiver.decoder = aircomp.make_decoder(receiver.decoder.code, "blind")
    assert not list(receiver.receive(simulate(PROFILES["ldpc"])))
    receiver.profile, air = PROFILES["qpsk"], simulate(PROFILES["qpsk"])
    assert np.array_equal(next(receiver.receive(air)).mean, air.expected_mean())


def test_a_decoder_that_cannot_serve_is_refused():
    receiver = aircomp.Receiver(PROFILES["ldpc"])
    with pytest.raises(InputError, match=r"expected a Decoder.*register"):
        receiver.decoder = soft_only
    with pytest.raises(InputError, match=r"is for LdpcCode\(648"):
        receiver.decoder = aircomp.make_decoder(aircomp.LdpcCode(648))
    receiver = aircomp.Receiver(profile_for(6, 54, "conv"))
    with pytest.raises(InputError):
        receiver.decoder = aircomp.make_decoder(receiver.decoder.code, "fsjd")
    assert receiver.decoder.name == "rsjd"


def test_an_own_decoder_serves_live_rounds_of_any_shape():
    codes = set()

    def noting(code, *arguments):
        codes.add(repr(code))
        return soft_only(code, *arguments)

    patient = aircomp.load_profile("adaptive", {"air.seed": 20, "mac.device_timeout": 60})
    profile = with_own(patient, noting)
    with aircomp.Server(profile) as server, ThreadPoolExecutor() as hosts:

        def send(number):
            with aircomp.Device(profile, number) as device:
                device.send(np.ones(3000), timeout=60)

        sent = hosts.map(send, [0, 1])
        assert (server.run_round([0, 1], length=3000, scale=1.0).aggregate.mean == 1).all()
        list(sent)
    assert codes - {repr(aircomp.Receiver(profile).decoder.code)}


@pytest.mark.parametrize("name", ["ldpc", "antennas"])
def test_an_own_channel_gets_each_device_apart_and_replaces_their_sum(name):
    seen = []

    def blocking_the_first(signals, sample_rate, rng):
        seen.append((signals.shape[:2], sample_rate, rng.random(), np.mean(abs(signals) ** 2)))
        return signals[1]

    aircomp.register("channel", "wall", blocking_the_first)
    profile = PROFILES[name]
    air = simulate(profile, preset="wall")
    (result,), reports = receive(air, profile)
    assert [[device.slot for device in report.devices] for report in reports] == [[1]] * 3
    assert (result.count == 1).all()
    shapes, rates, draws, powers = zip(*seen, strict=True)
    assert {*shapes, *rates} == {(2, profile.radio.antennas), 10e6}
    assert len(set(draws)) == 3
    assert powers == pytest.approx([0.9] * 3, abs=0.1)  # one, but for the gaps
    list(air)
    assert seen[3:] == seen[:3]


def test_an_own_channel_comes_on_top_of_a_presets_settings():
    aircomp.register("channel", "plain", lambda signals, *_: signals.sum(axis=0))
    own, usual = (simulate(PROFILES["ldpc"], own=name) for name in ("plain", "none"))
    assert np.allclose(list(own), list(usual), atol=1e-5)
    with pytest.raises(InputError, match="no genie knows"):
        list(receive_as_genie(collisions_of(own), PROFILES["ldpc"]))
    aircomp.register("channel", "plain", lambda signals, *_: signals)
    with pytest.raises(InputError, match=r"channel plain returned .* of shape \(1, \d+\)"):
        list(own)


def test_the_examples(capsys):
    own_part_example("decoder", run=True)
    own, joint = map(int, re.findall(r": (\d+) of", capsys.readouterr().out))
    assert 0 < own < joint
    own_part_example("channel", run=True)
    assert capsys.readouterr().out == "exact: True\n"
