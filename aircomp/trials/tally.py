"""Decides when a point has stopped, whatever order its batches arrive in."""

from aircomp.trials.point import Point
from aircomp.trials.records import Batch


class Tally:
    """Batches count strictly in order, so those that ran ahead of the stop change nothing."""

    def __init__(self, point: Point) -> None:
        self.point = point
        self.counted: list[Batch] = []
        self.running: set[int] = set()
        self._early: dict[int, Batch] = {}
        self._frame_errors = 0

    @property
    def has_enough_errors(self) -> bool:
        enough = self.point.method.max_frame_errors
        return enough != "off" and self._frame_errors >= enough

    @property
    def is_done(self) -> bool:
        return self.has_enough_errors or len(self.counted) == self.point.batches

    @property
    def frames_settled(self) -> int:
        """How much of the budget is spent or no longer needed."""
        if self.is_done:
            return self.point.method.max_frames
        return len(self.counted) * self.point.batch_frames

    def add(self, batch: Batch) -> None:
        self.running.discard(batch.number)
        self._early[batch.number] = batch
        while not self.is_done and (following := self._early.pop(len(self.counted), None)):
            self.counted.append(following)
            self._frame_errors += sum(frame.wrong_bits > 0 for frame in following.frames)

    def next_batch(self) -> int | None:
        remaining = () if self.is_done else range(len(self.counted), self.point.batches)
        return next((n for n in remaining if n not in self.running and n not in self._early), None)
