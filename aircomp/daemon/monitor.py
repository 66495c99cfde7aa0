"""What the daemon has counted and what is wrong with it, for status, health and metrics."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict

from prometheus_client import Histogram

from aircomp.daemon.messages import Group, Health, Link, Room
from aircomp.radio.interface import RadioCounts
from aircomp.receiver.detect import Detection
from aircomp.receiver.live import TimedFrame
from aircomp.receiver.reports import Counts, FrameReport, count_frame

_LOG = logging.getLogger("aircomp")

_HUNG_SECONDS = 30.0
_DROP_WARNING_SECONDS = 10.0
_MOST_LINKS = 2048
_BUCKETS = [
    round(step * 10.0**power, 6) for power in range(-4, 1) for step in (1, 1.5, 2, 3, 4, 5, 7)
]


class Monitor:
    """Its counts run on across reloads."""

    def __init__(self, publish: Callable[[str, object], None]) -> None:
        self._publish, self._lock = publish, threading.Lock()
        self.started_at = self.last_beat = time.monotonic()
        self.radio, self._counts = RadioCounts(), Counts()
        self._dropped = self._cut = 0
        self.groups: dict[int, Group] = {}
        """Each device's last group in the latest round, if that was adaptive."""
        self._latest: FrameReport | None = None
        self._warned_at = -_DROP_WARNING_SECONDS
        self.tallies: Counter[str] = Counter()
        self._problems: dict[str, str] = {}
        self._links: dict[tuple[int | None, int], Link] = {}
        self.stage_seconds = Histogram(
            *("aircomp_stage_seconds", "Time that a frame spends in each stage.", ["stage"]),
            buckets=_BUCKETS,
            registry=None,
        )
        self.frame_latency = Histogram(
            *("aircomp_frame_latency_seconds", "From reading a frame's end to its verdict."),
            buckets=_BUCKETS,
            registry=None,
        )

    def beat(self) -> None:
        self.last_beat = time.monotonic()

    def set_problem(self, part: str, problem: str | None) -> None:
        if self._problems.get(part) == problem:
            return
        with self._lock:
            if problem:
                self._problems[part] = problem
            else:
                self._problems.pop(part, None)
        if problem:
            _LOG.error("The %s has a problem: %s.", part, problem)
        else:
            _LOG.info("The %s works again.", part)
        self._publish("health", self.health())

    def health(self) -> Health:
        with self._lock:
            problems = dict(self._problems)
        if time.monotonic() - self.last_beat > _HUNG_SECONDS:
            problems["receiver"] = "its thread does not respond; restart the daemon"
        return Health(
            healthy=not problems,
            problems=problems,
            stream_restarts=self.radio.stream_restarts,
            reopens=self.radio.reopens,
        )

    def note_frame(
        self, outcome: TimedFrame, report: FrameReport, devices: tuple[int | None, ...] | None
    ) -> None:
        """`devices` says who is in each slot, if that is known."""
        latency = time.monotonic() - outcome.found_at
        self.frame_latency.observe(latency)
        waiting = max(latency - sum(outcome.seconds.values()), 0)
        for stage, seconds in (*outcome.seconds.items(), ("queue", waiting)):
            self.stage_seconds.labels(stage).observe(seconds)
        with self._lock:
            count_frame(self._counts, outcome.frame, outcome.sample_rate)
            if report.devices:
                self._latest = report
            for heard in report.devices:
                device = devices[heard.slot] if devices else None
                key = device, heard.slot if device is None else 0
                self._links.pop(key, None)
                self._links[key] = Link(device=device, **vars(heard))
            while len(self._links) > _MOST_LINKS:
                del self._links[next(iter(self._links))]

    def note_groups(self, groups: list[Group]) -> None:
        self.groups = {device: group for group in groups for device in group.devices}

    def note_lost(self, detection: Detection) -> None:
        if detection.truncated:
            self._cut += 1
            return
        self._dropped += 1
        if time.monotonic() - self._warned_at > _DROP_WARNING_SECONDS:
            self._warned_at = time.monotonic()
            _LOG.warning(
                "Frames arrive faster than they decode, and %d have been dropped so far; space "
                "them out, or see `aircomp bench`.",
                self._dropped,
            )

    def frames(self) -> dict[str, int]:
        with self._lock:
            stages = {
                name.removeprefix("frames_"): count
                for name, count in vars(self._counts).items()
                if name.startswith("frames_")
            }
        stages["detected"] += self._dropped + self._cut
        return stages | {"dropped": self._dropped, "cut": self._cut}

    def frame_problems(self) -> dict[str, int]:
        with self._lock:
            return dict(self._counts.problems)

    def offset_hz(self) -> float:
        return self._counts.offset_hz

    def room(self) -> Room:
        counts, latest = self._counts, self._latest
        return Room(
            interfered_frames=counts.interfered_frames,
            partial_frames=counts.partial_frames,
            interference_db=latest.interference_db if latest else None,
            interfered_fraction=latest.interfered_fraction if latest else 0.0,
            doppler_hz=latest.doppler_hz if latest else 0.0,
            antenna_snr_db=[antenna.snr_db for antenna in latest.antennas] if latest else [],
        )

    def radio_counts(self) -> dict[str, int]:
        return asdict(self.radio)

    def links(self) -> list[Link]:
        with self._lock:
            links = list(self._links.values())
        return sorted(links, key=lambda link: (link.device or 0, link.slot))
