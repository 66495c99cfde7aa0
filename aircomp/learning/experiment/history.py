"""What a run has measured so far."""

from collections import Counter
from dataclasses import dataclass

from msgspec import UNSET, Struct, UnsetType

from aircomp.learning.coding import USUAL_VALUE_BITS
from aircomp.learning.experiment.settings import Run


class ChosenGroup(Struct, frozen=True, kw_only=True):
    """A `GroupChoice` of numbered devices, which can be stored."""

    devices: tuple[int, ...]
    modulation: str
    rate: str
    symbols: int
    target_snr_db: float
    frames_sent: int
    frames_failed: int


class Round(Struct, frozen=True, kw_only=True):
    """The state after a round; round 0 is the untrained model. Costs add up from the start."""

    round: int
    test_accuracy: float
    air_seconds: float = 0.0
    frames_sent: int = 0
    frames_failed: int = 0
    values_lost: int = 0
    cpu_seconds: float = 0.0
    groups: tuple[ChosenGroup, ...] | UnsetType = UNSET
    """Of this round alone, if the link chose them."""


@dataclass(frozen=True)
class Outcome:
    run: Run
    rounds: list[Round]
    problem: str | None = None
    """Why the run ended early."""

    @property
    def conditions(self) -> dict[str, str | float | tuple[float, ...] | None]:
        """What tells the runs of one experiment apart."""
        link = self.run.link
        return {
            "dataset": self.run.training.dataset,
            "model": self.run.training.model,
            "split": self.run.training.split,
            "link": link.link,
            "users": link.users,
            "participants": self.run.participants,
            "snr_db": link.group_snr_db,
            "device_snr_db": link.device_snr_db or None,
            "sum_ber": link.sum_ber if link.link == "trace" else None,
            "value_bits": link.coding.value_bits,
            "rotate": link.rotate,
            "error_feedback": link.error_feedback,
            "quantizer": link.quantizer,
            "private": link.private,
            "seed": self.run.training.seed,
        }


def label_of(run: Run, with_users: bool = True) -> str:
    """Such as "digital, 4 users, 12 dB". Runs that differ only in their seed share it."""
    link = run.link
    parts: list[str] = (
        [link.link, f"{link.users} user{'s' * (link.users > 1)}"] if with_users else [link.link]
    )
    if link.device_snr_db:
        low, high = min(link.device_snr_db), max(link.device_snr_db)
        parts.append(f"{low:g} dB each" if low == high else f"{low:g} to {high:g} dB each")
    elif link.has_snr:
        parts.append(f"{link.snr_db:g} dB")
    elif link.link == "trace":
        parts.append(f"SUM BER {link.sum_ber:g}")
    return ", ".join(parts + coding_words(run))


def usual_groups(rounds: list[Round]) -> list[tuple[str, int]]:
    """Such as ("4 x bpsk 1/2", 20): each kind of group and how often it was chosen, most first."""
    groups = (group for state in rounds for group in state.groups or ())
    return Counter(f"{len(g.devices)} x {g.modulation} {g.rate}" for g in groups).most_common()


def coding_words(run: Run) -> list[str]:
    """Such as ["2 bits", "rotated"]; none for the defaults."""
    bits, rotate, error_feedback, privacy, quantizer = run.link.coding
    words = {
        "adaptive": run.link.link == "digital" and run.link.profile.mac.selection == "adaptive",
        f"{bits} bit{'s' * (bits != 1)}": bits not in (None, USUAL_VALUE_BITS),
        "rotated": rotate,
        f"quantizer {quantizer}": run.link.coding.has_own_quantizer,
        "feedback": error_feedback,
        "private": bool(privacy),
    }
    return [word for word, applies in words.items() if applies]
