"""Each cell of the table in docs/flower.md, and that it leaves out nothing of Flower's."""

import importlib
import logging
import re
from types import SimpleNamespace

import numpy as np
import pytest

from aircomp import InputError
from aircomp.learning import Aggregator
from tests.helpers import ROOT
from tests.learning.flower.nodes import Nodes, arrays_in, radios

PAGE = (ROOT / "docs" / "flower.md").read_text()
SECTION = PAGE.partition("## With the rest of Flower")[2].partition("\n## ")[0]
CELLS = [
    (name, ours, verdict)
    for names, *verdicts in re.findall(r"^\| (`.*?) \| (\w+) \| (\w+) \|", SECTION, re.MULTILINE)
    for name in re.findall(r"`(\w+)`", names)
    for ours, verdict in zip(("AirFedAvg", "RadioFedAvg"), verdicts, strict=True)
]
MODEL = {"head": np.zeros(6)}
STEP = np.array([3.0, -1, 0.5, 2, -4, 1])
SETTINGS = {
    "FedProx": {"proximal_mu": 0.5},
    "FedAvgM": {"server_momentum": 0.9, "server_learning_rate": 0.5},
}
CLIPPING = {"Fixed": "fixedclipping_mod", "Adaptive": "adaptiveclipping_mod"}


@pytest.fixture(autouse=True)
def quiet(flower, caplog):
    caplog.set_level(logging.WARNING, "flwr")


def own_settings(ours, air):
    if ours == "AirFedAvg":
        return {"aggregator": Aggregator("ideal")}
    return {"daemon": air, "wake_seconds": 0}


def wrapped(flower, name, strategy, **settings):
    norm = "clipping_norm" if "Fixed" in name else "initial_clipping_norm"
    settings = {"noise_multiplier": 0.0, "num_sampled_clients": 3, norm: 1.0} | settings
    return getattr(flower, name)(strategy, **settings)


def run_with(flower, name, base, settings):
    """Two rounds of `base` together with what Flower calls `name`."""
    mods, bases = [flower.radio_mod], (base,)
    wrapper = name if name.startswith("Differential") else None
    for kind, mod in CLIPPING.items():
        if name in (mod, client_side := f"DifferentialPrivacyClientSide{kind}Clipping"):
            wrapper = client_side
            mods.append(getattr(flower, mod))
    if name == "LocalDpMod":
        mods.append(flower.LocalDpMod(1.0, sensitivity=0.1, epsilon=1.0, delta=0.1))
    elif name.endswith("size_mod"):
        mods = [getattr(flower, name), *mods, getattr(flower, name)]
    elif name.startswith("secagg"):
        mods.append(getattr(importlib.import_module("flwr.client.mod"), name))
    elif not wrapper:
        theirs = getattr(flower, name)
        bases = (theirs,) if base is flower.FedAvg else (base, theirs)
    strategy = type("Mine", bases, {})(fraction_evaluate=0.0, **settings, **SETTINGS.get(name, {}))

    def reply(node, message):
        step = node * STEP * (1 + message.content["config"].get("proximal-mu", 0))
        head = message.content["arrays"]["head"].numpy() + step
        return nodes.records({"head": head}, {"num-examples": node})

    nodes = Nodes(flower, radios(0, 1, 2), mods=mods, reply=reply)
    np.random.seed(0)  # noqa: NPY002 (Flower's noise)
    result = nodes.run(wrapped(flower, wrapper, strategy) if wrapper else strategy, MODEL, 2)
    return arrays_in(result.arrays)["head"]


@pytest.mark.parametrize(("name", "ours", "verdict"), CELLS)
def test_the_table_is_true(flower, air, caplog, name, ours, verdict):
    base, settings = getattr(flower, ours), own_settings(ours, air)
    if verdict == "Yes":
        expected = run_with(flower, name, flower.FedAvg, {})
        np.testing.assert_allclose(run_with(flower, name, base, settings), expected, atol=1e-5)
        assert "radio_mod" not in caplog.text
    elif verdict == "Refused":
        with pytest.raises(InputError, match=f"^{name} "):
            run_with(flower, name, base, settings)
    else:
        assert verdict == "No"
        for strategy, own in ((flower.FedAvg, {}), (base, settings)):
            with pytest.raises(KeyError, match="secaggplus_configs"):
                run_with(flower, name, strategy, own)


def test_the_table_has_every_strategy_wrapper_and_mod(flower):
    modules = ["flwr.serverapp.strategy", "flwr.clientapp.mod"]
    theirs = {name for module in modules for name in importlib.import_module(module).__all__}
    assert theirs - {name for name, _, _ in CELLS} == {"FedAvg", "Result", "Strategy"}


def test_a_strategy_is_refused_in_either_order_and_a_wrapper_at_any_depth(flower, air):
    with pytest.raises(InputError, match="FedMedian needs each node's own model"):
        type("Mine", (flower.FedMedian, flower.AirFedAvg), {})
    radio = flower.RadioFedAvg(daemon=air, wake_seconds=0, fraction_evaluate=0.0)
    inner = wrapped(flower, "DifferentialPrivacyClientSideFixedClipping", radio)
    nodes = Nodes(flower, radios(0, 1, 2), mods=[flower.radio_mod])
    with pytest.raises(InputError, match="use DifferentialPrivacyClientSideAdaptiveClipping"):
        nodes.run(wrapped(flower, "DifferentialPrivacyServerSideAdaptiveClipping", inner), MODEL)
    assert not nodes.replies


def test_the_privacy_accountant_refuses_both(flower, air):
    from flwr.serverapp.strategy.dp_fixed_clipping import SamplingMethod

    config = SimpleNamespace(sampling_method=SamplingMethod.NO_AMPLIFICATION)
    settings = {"noise_multiplier": 1.0, "accountant": SimpleNamespace(config=config)}
    for ours in ("AirFedAvg", "RadioFedAvg"):
        strategy = getattr(flower, ours)(**own_settings(ours, air))
        with pytest.raises(ValueError, match=r"requires a strategy using FedAvg\.aggregate_train"):
            wrapped(flower, "DifferentialPrivacyClientSideFixedClipping", strategy, **settings)


def test_under_central_noise_a_frame_counts_only_with_every_node_in_it(flower, air):
    air.lost = {2: [1]}
    radio = flower.RadioFedAvg(daemon=air, wake_seconds=0, fraction_evaluate=0.0)
    nodes = Nodes(flower, radios(0, 1, 2), mods=[flower.radio_mod, flower.fixedclipping_mod])
    result = nodes.run(wrapped(flower, "DifferentialPrivacyClientSideFixedClipping", radio), MODEL)
    np.testing.assert_allclose(result.arrays["head"].numpy(), np.repeat([6**-0.5, 0], 3), 1e-6)


def test_mods_in_the_wrong_order_are_told_the_right_one(flower, air, caplog):
    def own_mod(message, context, call_next):
        return call_next(message, context)

    local = flower.LocalDpMod(1.0, sensitivity=0.1, epsilon=1.0, delta=0.1)
    for mod, is_wrapped, learns, message in [
        (local, False, False, "LocalDpMod comes before radio_mod"),
        (own_mod, False, True, "own_mod comes before radio_mod"),
        (flower.fixedclipping_mod, False, False, "A mod failed on a node; put radio_mod first"),
        (flower.fixedclipping_mod, True, False, "If a mod failed, put radio_mod first"),
    ]:
        caplog.set_level(logging.INFO, "flwr")
        strategy = flower.RadioFedAvg(daemon=air, wake_seconds=0, fraction_evaluate=0.0)
        if is_wrapped:
            strategy = wrapped(flower, "DifferentialPrivacyClientSideFixedClipping", strategy)
        result = Nodes(flower, radios(0, 1, 2), mods=[mod, flower.radio_mod]).run(
            strategy, MODEL, 2
        )
        assert (bool(result.arrays), message in caplog.text) == (learns, True)
    # Noise that would be skipped is refused, and not merely warned of.
    assert not any(said.startswith("LocalDpMod comes") for said in caplog.messages)
