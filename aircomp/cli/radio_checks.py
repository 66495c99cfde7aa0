"""What `aircomp doctor` tries on a radio."""

from collections.abc import Iterable, Iterator
from contextlib import closing

from aircomp.cli.checks import Finding
from aircomp.errors import InputError, RadioError
from aircomp.mac import gain_advice, power
from aircomp.mac.device.listener import TriggerListener
from aircomp.mac.radios import make_radio
from aircomp.profile import Profile
from aircomp.radio import self_test
from aircomp.radio.host_clock import SILENT_LOSS
from aircomp.radio.interface import Radio

_LISTEN_SECONDS = 0.5
_SLOWER_WITHOUT_TIMESTAMPS = 4  # a small loss takes time to show on the host's clock
_LARGE_DC = 0.1
_AUDIBLE_DB = 1.0  # a whole block's rise over the noise, of which a trigger fills a part


def check_radio(
    profile: Profile, timed_burst: bool, trigger_seconds: float | None
) -> Iterator[Finding]:
    try:
        listener = None if trigger_seconds is None else TriggerListener(profile)
        with closing(make_radio(profile, transmits=timed_burst)) as radio, radio.receiving():
            yield Finding("Radio", "ok", f"{profile.radio.device}, gain {radio.rx_gain:g} dB")
            yield from _reception(profile, radio)
            if timed_burst:
                yield _timed_burst(radio)
            if listener and trigger_seconds is not None:
                yield _trigger(profile, radio, listener, trigger_seconds)
    except (RadioError, InputError) as error:
        yield Finding("Radio", "failed", str(error))


def _reception(profile: Profile, radio: Radio) -> Iterator[Finding]:
    seconds = _LISTEN_SECONDS * (1 if radio.has_timestamps else _SLOWER_WITHOUT_TIMESTAMPS)
    antennas = self_test.listen(radio, seconds)
    for antenna, heard in enumerate(antennas):
        check = "Reception" if len(antennas) == 1 else f"Reception, antenna {antenna}"
        yield _judge_levels(check, profile, radio, heard)


def _judge_levels(
    check: str, profile: Profile, radio: Radio, heard: self_test.SignalLevels
) -> Finding:
    detail = (
        f"level {power.decibels(heard.power):.1f} dB, DC {heard.dc:.3f} and peak "
        f"{heard.peak:.3f} of full scale"
    )
    if lost := radio.counts.samples_lost_silently:
        share = lost / (lost + radio.counts.samples)
        detail += f"; by the host's clock about {share:.0%} of the samples are missing"
        return Finding(check, "failed", detail, SILENT_LOSS)
    fixes: Iterable[str]
    if heard.overflows:
        fixes = ["see to the socket buffers and priority, and use gigabit Ethernet or USB 3"]
    elif heard.dc > _LARGE_DC:
        fixes = ["on a B2xx set radio.clear_adc_offset to true, or lower radio.rx_gain by 10 dB"]
    elif heard.peak >= 0.99:
        fixes = ["the converter clips; lower radio.rx_gain by 10 dB, and try again"]
    else:
        fixes = gain_advice.advise_on_noise(profile, heard.power, radio.rx_gain)
    return _finding(check, f"{detail}, {heard.overflows} overflows", fixes)


def _timed_burst(radio: Radio) -> Finding:
    lead = radio.settings.send_lead
    ahead, behind = (self_test.try_timed_burst(radio, seconds) for seconds in (lead, -0.01))
    detail = f"one {lead * 1e3:g} ms ahead was {ahead}, and one in the past was {behind}"
    if (ahead, behind) == ("sent", "late"):
        return Finding("Timed burst", "ok", detail)
    if (ahead, behind) == ("unreported", "late"):
        fix = "this driver confirms no burst, so check it with `aircomp round --test-vector`"
        return Finding("Timed burst", "warning", detail, fix)
    if ahead == "late" and self_test.try_timed_burst(radio, 0.5) != "late":
        return Finding("Timed burst", "failed", detail, "raise radio.send_lead")
    fix = "this driver cannot be trusted with timed bursts; use the radio only to listen"
    return Finding("Timed burst", "failed", detail, fix)


def _trigger(profile: Profile, radio: Radio, listener: TriggerListener, seconds: float) -> Finding:
    enough, quietest, loudest = radio.counts.samples + radio.ticks(seconds), 1.0, 0.0
    while radio.counts.samples < enough:
        if (block := radio.read()) is None:
            continue
        block = block.by_antenna()[0]  # as a device would hear it
        for trigger, frame in listener.hear(block):
            devices = " ".join(str(device) for device in trigger.devices if device is not None)
            needed = power.needed_tx_gain(profile, trigger, frame.power, radio.rx_gain)
            detail = (
                f"for devices {devices}, at an SNR of {frame.snr_db:.1f} dB; an answer takes "
                f"a radio.tx_gain of {needed:.1f} dB"
            )
            fixes = gain_advice.advise_on_trigger(profile, trigger, frame, radio.rx_gain)
            return _finding("Trigger", detail, fixes)
        if len(block.samples) >= 4096:  # a shorter one's level is too uncertain
            level = float(block.samples.var())
            quietest, loudest = min(quietest, level), max(loudest, level)
    if listener.ignored:
        fix = f"triggers were ignored because {listener.ignored.most_common(1)[0][0]}"
    elif power.decibels(loudest / max(quietest, 1e-20)) > _AUDIBLE_DB:
        fix = "something was sent; compare mac.network, frequency and rate with the server's"
    else:
        fix = (
            "nothing rose above the noise; run `aircomp round` meanwhile, check the cables and "
            "the frequency, then raise the server's radio.tx_gain by 10 dB"
        )
    return Finding("Trigger", "failed", f"none was heard in {seconds:g} s", fix)


def _finding(check: str, detail: str, fixes: Iterable[str]) -> Finding:
    fix = "; ".join(fixes)
    return Finding(check, "warning" if fix else "ok", detail, fix or None)
