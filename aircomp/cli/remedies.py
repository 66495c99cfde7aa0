"""What to say, and which command to offer, when a recording gives nothing."""

import math
import shlex
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aircomp.inspection.readings import Request, View
    from aircomp.inspection.uplink import Finding
    from aircomp.recordings.recorded import Reading

NOTHING_FOUND = (
    "No other sample format, rate or frequency, nor swapping I and Q, showed a {} in its first "
    "loud part. `aircomp inspect` draws what is there."
)

_WORDS = {
    "frame.slots": "the frames have {} slots",
    "frame.symbols": "the frames are {} symbols long",
    "frame.version": "the frames are of version {}",
    "frame.code": "the code is {}",
    "frame.modulation": "the modulation is {}",
    "frame.rate": "the code rate is {}",
    "mac.network": "the frames are of network {}",
    "rounds.max_values": "the vectors have {} values",
    "receiver.decoder": "the frames need another decoder",
    "receiver.backend": "the frames need another back end",
}


def command_line(command: str, path: str, reading: "Reading", *flags: str) -> str:
    words = ["aircomp", command, f"./{path}" if path.startswith("-") and path != "-" else path]
    for flag, value in zip(("--format", "--rate", "--shift"), reading, strict=False):
        words += [] if value is None else [flag, str(value)]
    return shlex.join([*words, *["--swap-iq"] * reading.swap_iq, *flags])


def receive_line(
    request: "Request",
    path: str,
    profile: str,
    out: str,
    overrides: Mapping[str, object],
    finding: "Finding",
) -> str:
    changes, reading = {**overrides, **finding.changes}, request.reading_for(finding.view)
    settings = (word for name, value in changes.items() for word in ("--set", f"{name}={value}"))
    return command_line("receive", path, reading, "--profile", profile, "--out", out, *settings)


def differences(request: "Request", view: "View") -> list[str]:
    """In words: how `view` reads the recording, where that is not how it was read."""
    from aircomp.recordings.recorded import megas

    stated = request.stated_format()
    recorded, place = request.recorded(view.format), "below" if view.shift > 0 else "above"
    offset = f"{megas(abs(view.shift), 'Hz')} {place}" if view.shift else "at"
    found = {
        f"its samples are {view.format}": not stated or view.format != stated.value,
        f"its rate is {megas(view.rate, 'S/s')}": view.rate != recorded.rate.value,
        f"the senders' rate is {megas(view.sender_rate, 'S/s')}": view.sender_rate
        != request.sender_rate,
        f"the signal is {offset} its centre": view.shift != (recorded.shift or 0),
        f"I and Q are {'' if view.swap_iq else 'not '}swapped": view.swap_iq
        != request.reading.swap_iq,
    }
    return [words for words, applies in found.items() if applies]


def offer(facts: Iterable[str], command: str) -> str:
    cause = "; ".join(facts)
    return f"{f'Found: {cause}. ' * bool(cause)}This decodes it:\n  {command}"


def explained(
    request: "Request", finding: "Finding | None", line: Callable[["Finding"], str]
) -> str:
    if not finding:
        return NOTHING_FOUND.format("frame") + " For Wi-Fi frames, use `aircomp sniff`."
    facts = differences(request, finding.view)
    facts += [
        _WORDS[name].format(value) for name, value in finding.changes.items() if name in _WORDS
    ]
    if finding.works:
        return offer(facts, line(finding))
    sighting = finding.sighting
    if sighting.decoded:
        outcome = "They decode, but cannot be added up"
    elif sighting.is_cut_short:
        outcome = "The recording ends inside the frame; record for longer"
    else:
        outcome = "No code or modulation decodes them, so they are too weak or disturbed"
    seen = f"There are frames at {10 * math.log10(sighting.snr):.1f} dB SNR"
    nearest = f" The nearest settings are:\n  {line(finding)}" * bool(facts)
    return f"{'; '.join([seen, *facts])}. {outcome}.{nearest}"
