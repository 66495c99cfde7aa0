import codecs

import msgspec
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from aircomp import InputError, load_profile
from aircomp.profile import built_in_profiles

TYPED = """# caf\u00e9
extends: 2user
radio:
  center_frequency: 2.45e9
  sample_rate: 20e6
frame:
  code: LDPC
receiver:
  best_effort: Yes
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(content):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_profile(path)

    return write_and_load


@pytest.mark.parametrize("users", range(1, 9))
def test_built_in_profiles(users):
    profile = load_profile(f"{users}User")
    assert profile.frame.slots == users
    assert (profile.frame.version, profile.frame.symbols) == ((1, 513) if users < 5 else (2, 486))
    assert (profile.radio.center_frequency, profile.radio.sample_rate) == (5.85e9, 10e6)


@pytest.mark.parametrize(
    ("name", "frame", "message"),
    [
        ("2user", {"modulation": "qpsk"}, "not qpsk at 1/2; set frame.version to 2"),
        ("2user", {"rate": "3/4"}, "not bpsk at 3/4; set frame.version to 2"),
        ("5user", {"code": "conv"}, "only the LDPC code"),
        ("5user", {"modulation": "qpsk"}, "10 layers, and the limit is 8; set frame.slots to 4"),
        ("3user", {"version": 2, "modulation": "16qam"}, "12 layers.* frame.slots to 2"),
        ("2user", {"version": 2, "modulation": "64qam"}, "12 layers.* frame.slots to 1"),
    ],
)
def test_frame_settings_that_conflict_are_refused(load, name, frame, message):
    with pytest.raises(InputError, match=message):
        load_profile(name, {f"frame.{key}": value for key, value in frame.items()})
    with pytest.raises(InputError, match=message):
        load(yaml.safe_dump({"extends": name, "frame": frame}))


def test_the_first_profile_spells_out_every_default(load):
    written = yaml.safe_load(built_in_profiles()["1user"].read_text())
    defaults = load("frame: {slots: 1}")
    assert load_profile("1user") == defaults
    for section, settings in msgspec.to_builtins(defaults).items():
        assert written[section].keys() == settings.keys()


@pytest.mark.parametrize(
    "saved",
    [
        TYPED.encode(),
        TYPED.encode("utf-8-sig"),
        TYPED.encode("utf-16"),
        codecs.BOM_UTF16_BE + TYPED.encode("utf-16-be"),
        TYPED.encode("utf-16-le"),
        TYPED.encode("cp1252"),
        TYPED.replace("\n", "\r\n"),
        TYPED.replace("  ", "\t"),
        TYPED.replace(" ", "\u00a0"),
        TYPED.replace("LDPC", "\u201cldpc\u201d"),
        TYPED.replace("sample_rate", "Sample-Rate"),
        f"---\n{TYPED}rounds:\n---\n",
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(load, saved):
    overrides = {
        "radio.center_frequency": 2.45e9,
        "radio.sample_rate": 2e7,
        "receiver.best_effort": True,
    }
    assert load(saved) == load_profile("2user", overrides)


@pytest.mark.parametrize(
    "text", ["5.85e9", "5.85E+9", "5.85 GHz", "5.85ghz", "5850 MHz", "5_850_000_000", "'5.85G'"]
)
def test_frequencies(load, text):
    assert load(f"extends: 1user\nradio.center_frequency: {text}").radio.center_frequency == 5.85e9


@pytest.mark.parametrize("text", ["10e6", "10 MS/s", "10Msps", "10 MHz", "10000 kS/s", "010000000"])
def test_rates(load, text):
    assert load(f"extends: 1user\nradio:\n sample_rate: {text}").radio.sample_rate == 10e6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frame:\n  slots: 2\n  symbls: 27", r"mine.yaml, line 3: .*did you mean 'frame.symbols'"),
        ("fram:\n  slots: 2", "line 1: unknown key 'fram'; did you mean 'frame'"),
        ("slots: 2", "did you mean 'frame.slots'"),
        ("frame:\n  slots: 2\n  Slots: 3", r"line 3: frame.slots is repeated \(first on line 2\)"),
        ("frame:\n  slots: 2\nframe:\n  symbols: 27", "line 3: frame is repeated"),
        ("frame: {slots: 9}", "whole number from 1 to 8, not '9'"),
        ("frame: {slots: 2.5}", "whole number"),
        ("frame: {slots: yes}", "whole number"),
        ("frame: {slots: }", "not empty"),
        ("frame: {slots: [1]}", "takes one value"),
        ("frame: {slots: 1, symbols: 500}", "a multiple of 27"),
        ("frame: {slots: 1, code: ldcp}", "did you mean 'ldpc'"),
        ("receiver: {threads: 0}", "from 1 to 64 or auto"),
        ("radio:\n  center_frequency: 5,85 GHz", "decimal point"),
        ("radio: {center_frequency: 5.85}", "from 1e.06 to 1e.12 Hz"),
        ("radio: {sample_rate: .nan}", "must be a number"),
        ("radio: {sample_rate: 10 MB}", "must be a number"),
        ("frame:\n  slots:2", "space after each colon"),
        ("frame:\n  slots: 2\n symbols: 27", "line 3: not valid YAML"),
        ("frame:\n\tslots: 2\n  symbols: 27", "line 3: .*indents with tabs"),
        ("radio: {sample_rate: 10e6}", "does not set frame.slots"),
        ("", "0 YAML documents"),
        ("version: 2", "reads profile version 1, not '2'"),
        ("extends: 4usr", "line 1: .*did you mean '4user'"),
        ("extends: mine.yaml", "circle"),
        ("frame: !!python/object/apply:os.getcwd []", "tag .* is not allowed"),
        pytest.param("a: " + "[" * 5000, "8 levels", id="deep"),
        pytest.param("a: &a 1\nb: [" + "*a, " * 40 + "]", "32 aliases", id="aliases"),
        pytest.param("#" * 70000, "65536 bytes", id="large"),
        (b"\x89PNG\r\n\x1a\n\x00\x01", "not text"),
    ],
)
def test_mistakes_are_located_and_explained(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_extends_is_relative_to_the_file_and_overrides_win(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "base.yaml").write_text(
        "extends: 3user\nframe: {symbols: 54, value_bits: 4}"
    )
    (tmp_path / "site" / "lab.yaml").write_text("extends: base.yaml\nframe: {symbols: 81}")
    frame = load_profile(tmp_path / "site" / "lab.yaml", {"frame.value_bits": "12"}).frame
    assert (frame.slots, frame.symbols, frame.value_bits) == (3, 81, 12)
    with pytest.raises(InputError, match=r"did you mean 'receiver\.threads'"):
        load_profile("1user", {"threads": 2})
    for arguments, message in [
        (("1user", {"frame": {"slots": 3}}), r"use one of: frame\.slots"),
        (("1user", ["frame.slots=3"]), "a dict such as"),
        ((2,), "a name or a path"),
    ]:
        with pytest.raises(InputError, match=message):
            load_profile(*arguments)


@given(st.integers(0, len(TYPED)), st.text(" \n:-[]{}&*!|>'\"\\%?@0eU", max_size=6))
def test_a_garbled_file_loads_or_is_refused(tmp_path_factory, position, junk):
    path = tmp_path_factory.mktemp("garbled") / "p.yaml"
    path.write_text(TYPED[:position] + junk + TYPED[position:], "utf-8")
    try:
        outcome = load_profile(path).frame.slots == 2
    except InputError as error:
        outcome = str(path) in str(error)
    assert outcome


@pytest.mark.parametrize(
    ("setting", "typed", "value"),
    [
        ("mac.start_delay", "20 ms", 0.02),
        ("mac.start_delay", "0.02", 0.02),
        ("mac.device_timeout", "2 MIN", 120),
        ("radio.burst_padding", "50 \u00b5s", 5e-5),
        ("radio.burst_padding", "50\u03bcs", 5e-5),
        ("radio.power_offset", "\u22123.5 dB", -3.5),
        ("radio.tx_gain", "Off", "off"),
        ("radio.device", "Simulated", "simulated"),
        ("radio.device", "driver=uhd, serial=30A9F1B", "driver=uhd, serial=30A9F1B"),
        ("daemon.keep_failed_iq", "200MB", 2e8),
        ("daemon.keep_failed_iq", "1 GiB", 2**30),
    ],
)
def test_times_sizes_and_gains_as_typed(load, setting, typed, value):
    section, name = setting.split(".")
    profile = load(f"extends: 1user\n{section}:\n  {name}: {typed}")
    assert getattr(getattr(profile, section), name) == value


def test_a_bare_m_is_not_guessed_at_in_a_time(load):
    with pytest.raises(InputError, match="to 3600 s"):
        load("extends: 1user\nmac: {device_timeout: 2m}")


def test_a_value_in_a_legacy_encoding_is_refused_not_garbled(tmp_path):
    path = tmp_path / "lab.yaml"
    path.write_bytes("extends: 4user\nmac.key_file: clé".encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2: mac.key_file .* save the file as UTF-8"):
        load_profile(path)


def test_a_setting_of_text_may_hold_no_control_character():
    with pytest.raises(InputError, match=r"radio\.device"):
        load_profile("1user", {"radio.device": "driver=uhd\x1b[2J"})
