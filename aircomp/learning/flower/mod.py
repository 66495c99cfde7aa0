"""A client mod that takes the trained model out of the reply, and sends its change by radio.

A round has two messages. The first trains as usual and is answered with a report. The second
brings the scales and is answered from the air. Flower may start a new process for each, so the
models wait in the node's state, as does the residual of error feedback between rounds.
"""

from collections.abc import Callable
from typing import Any

from flwr.app import ConfigRecord, Context, Message, RecordDict

from aircomp.errors import InputError, require_integer
from aircomp.learning.flower.records import (
    RADIO,
    arrays_of,
    model_in,
    part_of,
    radio_record,
    record_of,
    samples_in,
)
from aircomp.learning.tensors import Arrays
from aircomp.learning.update import Update
from aircomp.mac.device import Device
from aircomp.mac.trigger import MAX_DEVICE_ID
from aircomp.profile import Profile, load_profile

_DEVICE_KEY, _PROFILE_KEY = "aircomp-device", "aircomp-profile"
_START, _TRAINED, _RESIDUAL = "aircomp.start", "aircomp.trained", "aircomp.residual"


def radio_mod(
    message: Message, context: Context, call_next: Callable[[Message, Context], Message]
) -> Message:
    """Needs `aircomp-device` and `aircomp-profile` in the SuperNode's --node-config.

    Messages that are not from a RadioFedAvg pass through unchanged.
    """
    order = radio_record(message.content)
    if not order:
        return call_next(message, context)
    device, profile = _radio_of(context)
    if "scales" in order:
        _send(order, device, profile, context.state)
        return Message(RecordDict(), reply_to=message)

    start = model_in(message.content, "the server's message")
    reply = call_next(message, context)
    if reply.has_error():
        return reply
    owner = f"the reply of device {device}"
    trained = model_in(reply.content, owner)
    start, samples = part_of(start, trained), samples_in(reply.content, order["weighted-by"], owner)
    notes = {"samples": samples} | {key: order.get(key, False) for key in ("rotate", "feedback")}
    report = _update(trained, start, device, notes, context.state).report
    context.state[_START], context.state[_TRAINED] = record_of(start), record_of(trained)
    context.state[RADIO] = ConfigRecord(notes)
    del reply.content[next(iter(reply.content.array_records))]
    reply.content[RADIO] = ConfigRecord({"device": device, "report": report, "tensors": [*start]})
    return reply


def _send(order: dict[str, Any], device: int, profile: Profile, state: RecordDict) -> None:
    if _TRAINED not in state:
        raise InputError(f"device {device} has restarted since it trained; it sits this round out")
    start, trained = (arrays_of(state.array_records[key]) for key in (_START, _TRAINED))
    update = _update(trained, start, device, radio_record(state), state)
    del state[_START], state[_TRAINED], state[RADIO]
    vector = update.vector(order["scales"])
    with Device(profile, device) as radio:
        radio.send(vector, timeout=order["timeout"])
    state.pop(_RESIDUAL, None)
    if update.residual:
        state[_RESIDUAL] = record_of(update.residual)


def _update(
    trained: Arrays, start: Arrays, device: int, notes: dict[str, Any], state: RecordDict
) -> Update:
    kept = arrays_of(state.array_records[_RESIDUAL]) if _RESIDUAL in state else {}
    return Update(
        trained,
        notes["samples"],
        start=start,
        device=device,
        rotate=notes["rotate"],
        residual=kept if notes["feedback"] else None,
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
