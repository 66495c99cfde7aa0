"""A node's answer to a round's first message: its reply, with the model taken out.

The first release's nodes give no outline, and report integer tensors as such.
"""

from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, RecordDict
from flwr.serverapp.strategy.strategy_utils import validate_message_reply_consistency

from aircomp.errors import InputError
from aircomp.learning.flower.outline import Outline
from aircomp.learning.flower.records import RADIO, arrays_of, radio_record, record_of
from aircomp.learning.tensors import Arrays

_INTEGERS = "aircomp.integers"


def replace_model(content: RecordDict, outline: Outline, fields: dict[str, Any]) -> None:
    keys = list(content.array_records)
    for key in keys:
        del content[key]
    content[RADIO] = ConfigRecord(fields | outline.fields() | {"records": keys})
    if outline.integers:
        content[_INTEGERS] = record_of(outline.integers)


def outline_in(reply: Message, start: Arrays) -> Outline:
    answer = radio_record(reply.content)
    if "dtypes" not in answer:
        return Outline.of({name: start[name] for name in answer["tensors"] if name in start}, start)
    integers = reply.content.array_records.get(_INTEGERS, ArrayRecord())
    return Outline.from_fields(answer, arrays_of(integers))


def by_device(replies: list[Message]) -> dict[int, Message]:
    found: dict[int, Message] = {}
    for reply in replies:
        node, device = reply.metadata.src_node_id, radio_record(reply.content).get("device")
        if device is None:
            raise InputError(f"node {node} has no radio_mod; use ClientApp(mods=[radio_mod])")
        if device in found:
            raise InputError(
                f"nodes {found[device].metadata.src_node_id} and {node} are both device "
                f"{device}; give each its own aircomp-device"
            )
        found[device] = reply
    return dict(sorted(found.items()))


def refuse_as_fedavg_would(replies: list[Message], weighted_by: str) -> None:
    """Flower's own check, on the replies as they were but for the values."""
    answers, empty = [radio_record(reply.content) for reply in replies], Array(np.zeros(0))
    usual_keys = next((answer["records"] for answer in answers if "records" in answer), [RADIO])
    contents = []
    for reply, answer in zip(replies, answers, strict=True):
        model = ArrayRecord(dict.fromkeys(answer["tensors"], empty))
        records: dict[str, Any] = dict.fromkeys(answer.get("records", usual_keys), model)
        contents.append(RecordDict(records | dict(reply.content.metric_records)))
    validate_message_reply_consistency(contents, weighted_by, check_arrayrecord=True)
