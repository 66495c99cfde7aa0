"""A client mod that takes the trained model out of the reply, and sends its change by radio.

A round has two messages. The first trains as usual and is answered with a report. The second
brings the scales and is answered from the air. Flower may start a new process for each, so the
models wait in the node's state, as does a private round's secret key. The residual of error
feedback, and the marks of the updates sent privately, stay there between rounds.
"""

from collections.abc import Callable
from typing import Any

from flwr.app import ConfigRecord, Context, Message, RecordDict

from aircomp.errors import InputError, require_integer
from aircomp.learning.coding import BUILT_IN_QUANTIZER
from aircomp.learning.flower.answers import replace_model
from aircomp.learning.flower.combinations import check_earlier_mods
from aircomp.learning.flower.outline import Outline, as_floats, float_start
from aircomp.learning.flower.records import (
    RADIO,
    arrays_of,
    fingerprint,
    model_in,
    radio_record,
    record_of,
    samples_in,
)
from aircomp.learning.privacy.keys import new_secret
from aircomp.learning.tensors import Arrays
from aircomp.learning.update import KeyedUpdate, Update
from aircomp.mac.device import Device
from aircomp.mac.trigger import MAX_DEVICE_ID
from aircomp.profile import Profile, load_profile

_DEVICE_KEY, _PROFILE_KEY = "aircomp-device", "aircomp-profile"
_START, _TRAINED, _RESIDUAL = "aircomp.start", "aircomp.trained", "aircomp.residual"
_SENT = "aircomp.sent"
_USUAL_CODING = {
    "rotate": False,
    "feedback": False,
    "min-group": 0,
    "quantizer": BUILT_IN_QUANTIZER,
}


def radio_mod(
    message: Message, context: Context, call_next: Callable[[Message, Context], Message]
) -> Message:
    """Needs `aircomp-device` and `aircomp-profile` in the SuperNode's --node-config.

    It must be the first of the mods that touch the model. Messages that are not from a
    RadioFedAvg pass through unchanged.
    """
    order = radio_record(message.content)
    if not order:
        return call_next(message, context)
    device, profile = _radio_of(context)
    if "scales" in order:
        sent = _send(order, device, profile, context.state)
        return Message(RecordDict({RADIO: ConfigRecord(sent)}), reply_to=message)

    check_earlier_mods()
    _forget_round(context.state)
    start = model_in(message.content, "the server's message")
    # Flower's clipping mods insist on a single ConfigRecord.
    message.content = RecordDict({k: record for k, record in message.content.items() if k != RADIO})
    reply = call_next(message, context)
    if not reply.has_error():
        _answer(reply.content, order, start, device, context.state)
    return reply


def _answer(
    content: RecordDict, order: dict[str, Any], start: Arrays, device: int, state: RecordDict
) -> None:
    """A reply that FedAvg would refuse gets no report. The server refuses it, as FedAvg does."""
    is_single = len(content.array_records) == 1
    trained = model_in(content, "the reply") if is_single else {}
    outline, round_name = Outline.of(trained, start), order.get("round", "")
    if order.get("min-group"):
        outline = outline.without_integers()
    fields = {"device": device, "round": round_name, "start": fingerprint(start)}
    if trained and outline.first_without_numbers() is None and _may_count(content, order):
        if round_name:
            start, trained = float_start(start, [outline]), as_floats(trained)
        else:  # for the first release's server
            start = {name: array for name, array in start.items() if name in trained}
        samples = samples_in(content, order["weighted-by"], f"device {device}")
        notes = {"samples": samples, "round": round_name}
        notes |= {key: order.get(key, usual) for key, usual in _USUAL_CODING.items()}
        if notes["min-group"]:
            notes["secret"] = new_secret()
        fields["report"] = _update(trained, start, device, notes, state, _sent_in(state)).report
        state[_START], state[_TRAINED] = record_of(start), record_of(trained)
        state[RADIO] = ConfigRecord(notes)
    replace_model(content, outline, fields)


def _may_count(content: RecordDict, order: dict[str, Any]) -> bool:
    counts = [metrics.get(order["weighted-by"]) for metrics in content.metric_records.values()]
    return any(isinstance(count, int | float) for count in counts)


def _send(
    order: dict[str, Any], device: int, profile: Profile, state: RecordDict
) -> dict[str, Any]:
    """Gives the node's word on which round of the air has its values."""
    if _TRAINED not in state:
        raise InputError(f"device {device} has restarted since it trained; it sits this round out")
    notes = radio_record(state)
    if notes.get("round", "") != order.get("round", ""):
        raise InputError(f"device {device} last trained for another round; it sits this one out")
    start, trained = (arrays_of(state.array_records[key]) for key in (_START, _TRAINED))
    update = _update(trained, start, device, notes, state, sent := _sent_in(state))
    _forget_round(state)
    vector = update.vector(order["scales"])
    if sent:  # before the radio, which may fail halfway
        state[_SENT] = ConfigRecord({"marks": sorted(sent)})
    with Device(profile, device) as radio:
        delivery = radio.send(vector, timeout=order["timeout"])
    state.pop(_RESIDUAL, None)
    if update.residual:
        state[_RESIDUAL] = record_of(update.residual)
    return {
        "round": order.get("round", ""),
        "air-round": delivery.round_id,
        "frames-sent": delivery.frames_sent,
    }


def _forget_round(state: RecordDict) -> None:
    for key in (_START, _TRAINED, RADIO):
        state.pop(key, None)


def _sent_in(state: RecordDict) -> set[bytes]:
    record: Any = state.config_records.get(_SENT, {})
    return set(record.get("marks", ()))


def _update(
    trained: Arrays,
    start: Arrays,
    device: int,
    notes: dict[str, Any],
    state: RecordDict,
    sent: set[bytes],
) -> Update:
    kept = arrays_of(state.array_records[_RESIDUAL]) if _RESIDUAL in state else {}
    private = {"private": True, "min_group": notes["min-group"], "sent": sent}
    return KeyedUpdate(
        notes.get("secret"),
        trained,
        notes["samples"],
        start=start,
        device=device,
        rotate=notes["rotate"],
        residual=kept if notes["feedback"] else None,
        quantizer=notes["quantizer"],
        **(private if notes["min-group"] else {}),
    )


def _radio_of(context: Context) -> tuple[int, Profile]:
    config = context.node_config
    if _DEVICE_KEY not in config or _PROFILE_KEY not in config:
        raise InputError(
            "this node has no radio; start its SuperNode with "
            f"--node-config '{_DEVICE_KEY}=0 {_PROFILE_KEY}=\"/path/to/device.yaml\"'"
        )
    device = require_integer(_DEVICE_KEY, config[_DEVICE_KEY], 0, MAX_DEVICE_ID)
    return device, load_profile(str(config[_PROFILE_KEY]))
