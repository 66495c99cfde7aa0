"""What a run has measured so far."""

from dataclasses import dataclass

from msgspec import Struct

from aircomp.learning.experiment.settings import Run

_USUAL_BITS = 8


class Round(Struct, frozen=True, kw_only=True):
    """The state after a round; round 0 is the untrained model. Costs add up from the start."""

    round: int
    test_accuracy: float
    air_seconds: float = 0.0
    frames_sent: int = 0
    frames_failed: int = 0
    values_lost: int = 0
    cpu_seconds: float = 0.0


@dataclass(frozen=True)
class Outcome:
    run: Run
    rounds: list[Round]
    problem: str | None = None
    """Why the run ended early."""

    @property
    def conditions(self) -> dict[str, str | float | None]:
        """What tells the runs of one experiment apart."""
        link = self.run.link
        return {
            "dataset": self.run.training.dataset,
            "model": self.run.training.model,
            "link": link.link,
            "users": link.users,
            "participants": self.run.participants,
            "snr_db": link.snr_db if link.has_snr else None,
            "sum_ber": link.sum_ber if link.link == "trace" else None,
            "value_bits": link.coding.value_bits,
            "rotate": link.rotate,
            "error_feedback": link.error_feedback,
            "seed": self.run.training.seed,
        }


def label_of(run: Run, with_users: bool = True) -> str:
    """Such as "digital, 4 users, 12 dB". Runs that differ only in their seed share it."""
    link = run.link
    parts: list[str] = (
        [link.link, f"{link.users} user{'s' * (link.users > 1)}"] if with_users else [link.link]
    )
    if link.has_snr:
        parts.append(f"{link.snr_db:g} dB")
    elif link.link == "trace":
        parts.append(f"SUM BER {link.sum_ber:g}")
    return ", ".join(parts + coding_words(run))


def coding_words(run: Run) -> list[str]:
    """Such as ["2 bits", "rotated"]; none for the defaults."""
    bits, rotate, error_feedback = run.link.coding
    words = {
        f"{bits} bit{'s' * (bits != 1)}": bits not in (None, _USUAL_BITS),
        "rotated": rotate,
        "feedback": error_feedback,
    }
    return [word for word, applies in words.items() if applies]
