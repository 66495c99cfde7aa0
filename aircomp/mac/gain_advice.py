"""Which gain to change, and by how much, from the levels that a radio measures."""

import math
from collections import defaultdict
from collections.abc import Iterator
from statistics import median

from aircomp.mac import power
from aircomp.mac.trigger import Trigger
from aircomp.profile import Profile
from aircomp.receiver.reports import FrameReport
from aircomp.wifi.receiver import WifiFrame

_TOLERANCE_DB = 2.0
# Of full scale. Near the first, a converter's own noise hides that of the amplifier before it.
_FAINT_NOISE_DB, _GOOD_NOISE_DB = -72.0, -65.0
_TRIGGER_SNR_DB = 15.0  # far more than decoding needs, since timing and carrier come from it too


def advise_on_noise(profile: Profile, noise_power: float, rx_gain: float) -> Iterator[str]:
    noise_db, wanted = power.decibels(noise_power), profile.mac.target_snr
    excess = noise_db + wanted - power.target_level_db(noise_power, wanted)
    if excess > _TOLERANCE_DB:
        yield f"the noise leaves no room for mac.target_snr; {_change('rx', rx_gain, -excess)}"
    elif noise_db < _FAINT_NOISE_DB:
        change = _change("rx", rx_gain, _GOOD_NOISE_DB - noise_db)
        yield f"the noise is so faint that it may be the converter's; {change}"


def advise_on_trigger(
    profile: Profile, trigger: Trigger, heard: WifiFrame, rx_gain: float
) -> Iterator[str]:
    """For the device that heard it."""
    needed = power.needed_tx_gain(profile, trigger, heard.power, rx_gain)
    tx_gain = profile.radio.tx_gain
    if isinstance(tx_gain, str):
        yield f"to answer, set radio.tx_gain to {math.ceil(needed)} dB or more"
    elif needed > tx_gain:
        yield _change("tx", tx_gain, needed - tx_gain)
    # A trigger is sent at the loudest level that a converter takes.
    if (excess := power.decibels(heard.power) - power.FULL_LEVEL_DB) > 0:
        yield f"the trigger clips; {_change('rx', rx_gain, -excess - _TOLERANCE_DB)}"
    elif (lack := _TRIGGER_SNR_DB - heard.snr_db) > _TOLERANCE_DB:
        yield f"raise the server's radio.tx_gain by {math.ceil(lack)} dB"


class Arrivals:
    """How each device's frames compare with the level that the server asked for."""

    def __init__(self) -> None:
        self._over_target: defaultdict[int, list[float]] = defaultdict(list)
        self._is_adaptive = False

    def note(self, report: FrameReport, trigger: Trigger) -> None:
        self._is_adaptive = trigger.shape.layout.is_regrouped(trigger.group)
        for heard in report.devices:
            if (device := trigger.devices[heard.slot]) is not None:
                self._over_target[device].append(heard.power_db - trigger.target_power_db)

    def advise(self, rx_gain: float) -> Iterator[str]:
        for device, levels in sorted(self._over_target.items()):
            error = median(levels) - rx_gain
            amount = f"{abs(error):.0f} dB"
            # An adaptive server aims above a weak device on purpose, to get its full power.
            if error < -_TOLERANCE_DB and not self._is_adaptive:
                yield (
                    f"device {device} arrives {amount} too weak; raise its radio.tx_gain by "
                    f"{amount}, or its radio.power_offset if it does not itself say that it is weak"
                )
            elif error > _TOLERANCE_DB:
                yield (
                    f"device {device} arrives {amount} too strong; lower its radio.power_offset "
                    f"by {amount}"
                )


def _change(side: str, gain: float, decibels: float) -> str:
    step = math.ceil(abs(decibels))
    verb, new = ("raise", gain + step) if decibels > 0 else ("lower", gain - step)
    return f"{verb} radio.{side}_gain by {step} dB, to {new:g}"
