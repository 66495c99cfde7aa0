"""What the commands, the daemon and trials may watch of a server's rounds."""

from collections.abc import Callable
from dataclasses import dataclass

from aircomp.mac.trigger import Trigger
from aircomp.radio.interface import Block
from aircomp.receiver.detect import Detection
from aircomp.receiver.live import TimedFrame
from aircomp.receiver.reports import FrameReport


def _nothing(*_: object) -> None:
    pass


@dataclass(frozen=True, kw_only=True)
class Observers:
    on_frame: Callable[[TimedFrame, FrameReport, Trigger], None] = _nothing
    """Called on the decoder's thread. The others are called on the radio's."""
    on_lost: Callable[[Detection], None] = _nothing
    """A frame was cut by a gap, or dropped because the queue was full."""
    on_burst: Callable[[Trigger, int, list[Block]], None] | None = None
    """Gets each burst's trigger, the tick of that trigger, and the raw samples that answer it."""
    on_read: Callable[[], None] = _nothing
    on_progress: Callable[[float], None] = _nothing
    """Gets the share of the round that is in."""
    is_cancelled: Callable[[], bool] = lambda: False
    """Asked between bursts. A cancelled round gives what has arrived."""
