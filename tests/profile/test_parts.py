import functools

import pytest

import aircomp
from aircomp import InputError
from aircomp.profile.parts import fingerprint, own_part
from tests.helpers import install_parts


def nothing(*_):
    return None


def decoder_named(name):
    return aircomp.load_profile("1user", {"receiver.decoder": name}).receiver.decoder


def test_a_name_is_known_once_it_is_registered_however_it_is_typed():
    with pytest.raises(InputError, match=r"not 'My_Idea'.*aircomp\.register"):
        decoder_named("My_Idea")
    aircomp.register("decoder", "my-idea", nothing)
    assert decoder_named("My_Idea") == "my-idea"
    with pytest.raises(InputError, match="did you mean 'my-idea'"):
        decoder_named("my-ideas")
    with pytest.raises(InputError, match="unknown channel"):
        aircomp.make_channel("my-idea")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("decoders", "mine", nothing), "did you mean 'decoder'"),
        (("decoder", "LDPC_JD", nothing), "is taken"),
        (("channel", "none", nothing), "is taken"),
        (("decoder", "../mine", nothing), "cannot name"),
        (("decoder", "=mine", nothing), "cannot name"),
        (("decoder", nothing, "mine"), "cannot name"),
        (("decoder", "mine", "module:function"), "a function or a class"),
    ],
)
def test_what_register_refuses(arguments, message):
    with pytest.raises(InputError, match=message):
        aircomp.register(*arguments)


@pytest.mark.parametrize(
    "text", ["trap", "trap:part", "trap.part", "trap.py", "!!python/name:trap.part ''"]
)
def test_a_file_cannot_name_code_that_is_merely_importable(text, tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\npart = print")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "p.yaml").write_text(f"extends: 1user\nreceiver:\n  decoder: {text}\n")
    with pytest.raises(InputError):
        aircomp.Receiver(aircomp.load_profile(tmp_path / "p.yaml"))
    assert not (tmp_path / "ran").exists()


def test_an_installed_part_is_found_but_loaded_only_for_use(tmp_path, monkeypatch):
    install_parts(tmp_path, monkeypatch, decoder={"rooted": "math:sqrt", "broken": "absent:part"})
    assert own_part("decoder", decoder_named("Rooted"))(9) == 3
    profile = aircomp.load_profile("1user", {"receiver.decoder": "broken"})
    with pytest.raises(InputError, match=r"broken does not load from absent:part.*reinstall"):
        aircomp.Receiver(profile)
    aircomp.register("decoder", "rooted", nothing)
    assert own_part("decoder", "rooted") is nothing


def test_installed_parts_take_no_name_that_is_in_use(tmp_path, monkeypatch):
    install_parts(tmp_path / "a", monkeypatch, decoder={"twice": "math:sin", "ldpc_jd": "a:b"})
    install_parts(tmp_path / "b", monkeypatch, decoder={"twice": "math:cos", "constant": "math:pi"})
    with pytest.raises(InputError, match="installed twice, as math:cos and math:sin"):
        own_part("decoder", "twice")
    with pytest.raises(InputError, match="no function or class"):
        own_part("decoder", "constant")
    with pytest.raises(InputError, match="not a decoder"):
        aircomp.make_decoder(aircomp.LdpcCode(), "ldpc_jd")


def test_a_fingerprint_follows_a_parts_code_and_numbers():
    class Damped:
        def __init__(self, factor):
            self.factor, self.cache = factor, object()

        def __call__(self):
            return self.factor

    def closure(factor):
        return lambda: factor

    def fingerprints():
        typed = [eval(f"lambda: {factor}") for factor in (1, 2)]
        made = [make(factor) for make in (Damped, closure) for factor in (1, 2)]
        bound = [functools.partial(nothing, factor=factor) for factor in (1, 2)]
        for part in (nothing, decoder_named, Damped, *typed, *made, *bound):
            aircomp.register("split", "mine", part)
            yield fingerprint("split", "mine")

    first = list(fingerprints())
    assert len(set(first)) == len(first)
    assert list(fingerprints()) == first
