"""What the radio thread does: listen, replay, or run rounds."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass

from msgspec import convert
from msgspec.structs import replace

from aircomp.aggregation.accumulator import Contribution, round_key
from aircomp.aggregation.aggregate import Aggregate
from aircomp.aggregation.assembler import Assembler
from aircomp.daemon.messages import Group, Mode, Round, timestamp
from aircomp.daemon.monitor import Monitor
from aircomp.daemon.round_ends import RoundEnds
from aircomp.daemon.rounds import QueuedRound, RoundQueue
from aircomp.daemon.writer import MAX_BACKLOG_BYTES, Writer
from aircomp.errors import InputError
from aircomp.mac.radios import is_simulated, make_radio
from aircomp.mac.server import ObservedServer
from aircomp.mac.server.coordinator import CANCELLED
from aircomp.mac.server.observers import Observers
from aircomp.mac.server.request import RoundRequest, checked_request
from aircomp.mac.server.result import explain_nothing
from aircomp.mac.testbed import simulated
from aircomp.mac.trigger import Trigger
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.radio.interface import READ_SAMPLES, Block, Radio
from aircomp.receiver.api import Receiver
from aircomp.receiver.detect import Detection
from aircomp.receiver.live import DecoderPool, TimedFrame
from aircomp.receiver.reports import FrameReport, report_on
from aircomp.recordings.capture import Capture

_LOG = logging.getLogger("aircomp")

_POLL_SECONDS = 0.05

Interruption = Callable[[], bool]


@dataclass(frozen=True)
class Services:
    monitor: Monitor
    rounds: RoundQueue
    writer: Writer


class Role(ABC):
    """Building one loads every kernel, but touches no radio."""

    mode: Mode
    receiver: Receiver
    pool: DecoderPool
    radio: Radio | None = None

    def __init__(self, profile: Profile, services: Services) -> None:
        self.profile, self._services = profile, services

    @abstractmethod
    def run(self, is_interrupted: Interruption) -> None:
        """Work until interrupted. After a RadioError it can be run again."""

    def close(self) -> None:
        self.pool.close()
        if self.radio:
            self.radio.close()

    def _adopt(self, radio: Radio) -> Radio:
        self.radio, radio.counts = radio, self._services.monitor.radio
        self._samples_seen = radio.counts.samples
        return radio

    def _note_read(self) -> None:
        monitor, radio = self._services.monitor, self.radio
        assert radio
        monitor.beat()
        if problem := radio.problem:
            monitor.set_problem("radio", problem)
        elif radio.counts.samples > self._samples_seen:
            monitor.set_problem("radio", None)
        self._samples_seen = radio.counts.samples

    def _note_frame(
        self, outcome: TimedFrame, report: FrameReport, trigger: Trigger | None
    ) -> None:
        self._services.monitor.note_frame(outcome, report, trigger.devices if trigger else None)
        if report.problem:
            self._services.writer.keep_failed(outcome.detection.samples, report.problem)


class _Passive(Role):
    def __init__(self, profile: Profile, services: Services) -> None:
        super().__init__(profile, services)
        self.receiver = Receiver(profile)
        self.pool = DecoderPool(self.receiver, self._on_outcome)
        self.pool.warm_up()
        self._assembler = Assembler(shape_of(profile), profile.rounds)
        self._assembling = threading.Lock()

    def close(self) -> None:
        super().close()
        self._deliver(self._assembler.close_all())

    def _on_outcome(self, outcome: TimedFrame) -> None:
        self._note_frame(outcome, report_on(outcome.frame, self.profile.radio.sample_rate), None)
        if outcome.frame.contribution:
            self._deliver(self._assemble(outcome.frame.contribution, outcome.detection))

    def _assemble(self, part: Contribution, detection: Detection) -> Iterator[Aggregate]:
        return self._assembler.add(part)

    def _deliver(self, aggregates: Iterable[Aggregate]) -> None:
        with self._assembling:
            for aggregate in aggregates:
                record = Round(
                    id="",
                    state="done",
                    round_id=aggregate.round_id,
                    length=len(aggregate.mean),
                    created=timestamp(),
                )
                self._services.writer.save(aggregate, record, must_keep=self.mode == "replay")


class Listener(_Passive):
    mode = "passive"

    def __init__(self, profile: Profile, services: Services) -> None:
        if profile.mac.selection == "adaptive":
            raise InputError(
                "a passive daemon cannot add up adaptive rounds; set radio.tx_gain and "
                "daemon.mode so that it runs them itself, or mac.selection to fixed here and at "
                "the server"
            )
        radio = make_radio(profile, transmits=False)  # refused before any thread starts
        super().__init__(profile, services)
        self._radio = self._adopt(radio)
        self._ends, self._closed = RoundEnds(profile), threading.Event()
        threading.Thread(target=self._deliver_idle_rounds, name="aircomp-idle", daemon=True).start()

    def run(self, is_interrupted: Interruption) -> None:
        def blocks() -> Iterator[Block]:
            while not is_interrupted():
                block = self._radio.read()
                self._note_read()
                if block:
                    self._ends.hear(block)
                    yield block

        with ExitStack() as stack:
            if is_simulated(self.profile):
                stack.enter_context(simulated.simulated_network(self.profile))
            stack.enter_context(self._radio.receiving())
            self.pool.receive(blocks(), self._services.monitor.note_lost, self._is_whole)

    def _assemble(self, part: Contribution, detection: Detection) -> Iterator[Aggregate]:
        key = round_key(part.header)
        if self._ends.is_first_of_a_round(key, detection.start):
            yield from self._assembler.close(key)
        yield from self._assembler.add(part)

    def _is_whole(self, detection: Detection) -> bool:
        self._ends.note_frame()
        if detection.truncated:
            self._services.monitor.note_lost(detection)
        return not detection.truncated

    def close(self) -> None:
        self._closed.set()
        super().close()

    def _deliver_idle_rounds(self) -> None:
        while not self._closed.wait(_POLL_SECONDS):
            self._deliver(self._idle_rounds())

    def _idle_rounds(self) -> Iterator[Aggregate]:
        for key, heard in self._assembler.awaiting.items():
            if time.monotonic() >= self._ends.deadline(key, heard):
                yield from self._assembler.close(key)


class Replayer(_Passive):
    mode = "replay"

    def __init__(self, profile: Profile, services: Services, capture: Capture) -> None:
        super().__init__(profile, services)
        self._capture = capture
        self.is_finished = False

    def run(self, is_interrupted: Interruption) -> None:
        monitor, writer = self._services.monitor, self._services.writer

        def wait_until(is_ready: Callable[[], bool]) -> None:
            while not (is_interrupted() or is_ready()):
                monitor.beat()
                time.sleep(_POLL_SECONDS)

        def blocks() -> Iterator[Block]:
            for chunk in self._capture:
                monitor.beat()
                wait_until(lambda: writer.backlog < MAX_BACKLOG_BYTES)
                if is_interrupted():
                    return
                yield Block(monitor.radio.samples, chunk)
                monitor.radio.samples += chunk.shape[-1]

        def wait_for_room(_: Detection) -> bool:
            while not self.pool.wait_for_fewer(self.profile.receiver.queue_frames, _POLL_SECONDS):
                monitor.beat()
            return True

        self.pool.receive(blocks(), monitor.note_lost, wait_for_room)
        while not self.pool.wait_for_fewer(1, _POLL_SECONDS):
            monitor.beat()
        self._deliver(self._assembler.close_all())
        wait_until(lambda: not writer.backlog)
        self.is_finished = not is_interrupted()
        frames = monitor.frames()
        counts = f"{frames['accepted']} of {frames['detected']} frames were accepted"
        _LOG.info("The replay has ended: %s.", "; ".join([counts, *self._capture.notes]))
        wait_until(lambda: False)


class Runner(Role):
    mode = "rounds"

    def __init__(self, profile: Profile, services: Services) -> None:
        super().__init__(profile, services)
        self._cancelled = threading.Event()  # of the current round
        observers = Observers(
            on_frame=self._note_frame,
            on_lost=services.monitor.note_lost,
            on_read=self._note_read,
            is_cancelled=lambda: self._cancelled.is_set(),
        )
        self._server = ObservedServer(profile, observers)
        self.receiver, self.pool = self._server.receiver, self._server.pool
        self._adopt(self._server.radio)
        if is_simulated(profile):
            with simulated.simulated_devices(profile, RoundRequest((0,), 1, None)):
                pass  # loads their kernels too

    def check(
        self, devices: Iterable[int], length: int, scale: float | None, value_bits: int | None
    ) -> RoundRequest:
        request = checked_request(self.profile, devices, length, scale, value_bits)
        if is_simulated(self.profile):
            simulated.require_room(request)
        return request

    def run(self, is_interrupted: Interruption) -> None:
        rounds, downlink = self._services.rounds, self._server.downlink
        with self._server.receiving():
            while not is_interrupted():
                downlink.wait(READ_SAMPLES)
                has_room = self._services.writer.backlog < MAX_BACKLOG_BYTES
                if has_room and (taken := rounds.take()):
                    self._run_round(*taken)

    def _run_round(self, job: QueuedRound, record: Round) -> None:
        rounds = self._services.rounds
        try:
            self.check(**vars(job.request))  # the profile may have changed since
        except InputError as error:
            rounds.update(job.id, state="failed", problem=str(error), finished=timestamp())
            return
        self._cancelled = job.cancelled
        with self._devices_for(job.request):
            result = self._server.run_round(**vars(job.request), round_id=job.round_id)
        record = replace(
            record,
            state="cancelled" if (result.problem or "").startswith(CANCELLED) else "done",
            problem=result.problem,
            complete_devices=result.complete_devices,
            partial_devices=result.partial_devices,
            missing_devices=result.missing_devices,
            next_scale=result.next_scale,
            statistics=asdict(result.statistics),
            groups=convert([asdict(group) for group in result.groups], list[Group]) or None,
        )
        self._services.monitor.note_groups(record.groups or [])
        if result.contributed.any():
            rounds.update(job.id, state="storing")
            self._services.writer.save(result.aggregate, record, must_keep=True)
        else:
            state = "cancelled" if record.state == "cancelled" else "failed"
            problem = explain_nothing(result)
            rounds.put(replace(record, state=state, problem=problem, finished=timestamp()))

    @contextmanager
    def _devices_for(self, request: RoundRequest) -> Iterator[None]:
        with ExitStack() as stack:
            if is_simulated(self.profile):
                stack.enter_context(simulated.simulated_devices(self.profile, request))
            yield


def make_role(profile: Profile, services: Services, capture: Capture | None) -> Role:
    if capture:
        return Replayer(profile, services, capture)
    may_transmit = is_simulated(profile) or profile.radio.tx_gain != "off"
    if profile.daemon.mode == "rounds" or (profile.daemon.mode == "auto" and may_transmit):
        return Runner(profile, services)
    return Listener(profile, services)
