"""Which of Flower's strategies, wrappers and mods cannot work with ours.

A wrapper or a mod knows what it wraps, but not the other way round, so they are found among the
callers.
"""

import inspect
from collections.abc import Iterator
from typing import Any

from flwr.clientapp import mod as mods
from flwr.serverapp import strategy as strategies

from aircomp.errors import InputError
from aircomp.learning.flower.records import LOG

MOD_ORDER = "put radio_mod first, as in ClientApp(mods=[radio_mod, fixedclipping_mod])"

_NEED_EACH_MODEL = (
    strategies.Bulyan,
    strategies.FedMedian,
    strategies.FedTrimmedAvg,
    strategies.FedXgbBagging,
    strategies.FedXgbCyclic,
    strategies.MultiKrum,
    strategies.QFedAvg,
)
_CLIP_ON_THE_SERVER = (
    strategies.DifferentialPrivacyServerSideFixedClipping,
    strategies.DifferentialPrivacyServerSideAdaptiveClipping,
)
_CLIP_ON_THE_NODES = (
    strategies.DifferentialPrivacyClientSideFixedClipping,
    strategies.DifferentialPrivacyClientSideAdaptiveClipping,
)
_ONLY_MEASURE = (mods.arrays_size_mod, mods.message_size_mod)


def refuse_need_of_each_model(subclass: type) -> None:
    for base in subclass.__bases__:
        if issubclass(base, _NEED_EACH_MODEL):
            raise InputError(
                f"{base.__name__} needs each node's own model, and the air delivers only their "
                f"mean; take it out of the bases of {subclass.__name__}"
            )


def refuse_clipping_on_the_server() -> None:
    for wrapper in _wrappers():
        if isinstance(wrapper, _CLIP_ON_THE_SERVER):
            kind = "Fixed" if isinstance(wrapper, _CLIP_ON_THE_SERVER[0]) else "Adaptive"
            raise InputError(
                f"{type(wrapper).__name__} cannot clip under RadioFedAvg, whose server never has "
                f"a node's model; use DifferentialPrivacyClientSide{kind}Clipping, with "
                f"ClientApp(mods=[radio_mod, {kind.lower()}clipping_mod])"
            )


def is_noise_added_for_all_nodes() -> bool:
    """Whether a wrapper adds noise that is only enough for the mean of every node."""
    return any(isinstance(wrapper, _CLIP_ON_THE_NODES) for wrapper in _wrappers())


def check_earlier_mods() -> None:
    """A mod that comes before `radio_mod` gets the reply once the model has left it."""
    _, *earlier = [*_callers("_mod", "new_ffn")] or [None]
    for mod in earlier:
        name = getattr(mod, "__name__", type(mod).__name__)
        problem = f"{name} comes before radio_mod, so it cannot change the model; {MOD_ORDER}"
        if isinstance(mod, mods.LocalDpMod):
            raise InputError(problem)
        if mod not in _ONLY_MEASURE:
            LOG.warning("%s", problem)


def _wrappers() -> Iterator[Any]:
    return _callers("self", "configure_train", "aggregate_train")


def _callers(variable: str, *functions: str) -> Iterator[Any]:
    """The value of `variable` in each of those running functions, innermost first."""
    frame = inspect.currentframe()
    while frame:
        if frame.f_code.co_name in functions and variable in frame.f_locals:
            yield frame.f_locals[variable]
        frame = frame.f_back
