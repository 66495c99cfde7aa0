"""The joint LDPC decoder on an OpenCL device."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from operator import itemgetter
from queue import SimpleQueue

import numpy as np
import pyopencl as cl

from aircomp.codes.ldpc import LdpcCode
from aircomp.decoders.interface import Decoded, Decoder, empty_result, map_arrays
from aircomp.decoders.known_answer import known_answer
from aircomp.decoders.opencl.lane import CodewordBatch, Lane
from aircomp.decoders.opencl.program import LOCAL_MEMORY_LIMIT, DeviceError, Program, build_program
from aircomp.support.arrays import Complex, Doubles

DEVICE_ERRORS = (cl.Error, DeviceError)

_LANES = 2
_FEWEST_WORDS_A_LAUNCH = 40  # two frames
_TEST_WORDS, _TEST_ITERATIONS = 2, 40


class OpenClLdpcDecoder(Decoder):
    """Whatever is waiting when a lane comes free goes into one launch.

    So frames from several threads batch under load, and a lone frame never waits for company.
    """

    name, backend = "ldpc-jd", "opencl"
    code: LdpcCode

    def __init__(
        self,
        code: LdpcCode,
        max_iterations: int,
        device: cl.Device,
        *,
        group_size: int | None = None,
        local_memory: int = LOCAL_MEMORY_LIMIT,
    ) -> None:
        super().__init__(code, max_iterations)
        self.detail = device.name.strip()
        self._context = cl.Context([device])
        self._group_size, self._local_memory = group_size, local_memory
        self._programs: dict[int, Program] = {}
        self._building = threading.Lock()
        self._waiting: list[tuple[CodewordBatch, Future[None]]] = []
        self._taking = threading.Lock()
        self._lanes: SimpleQueue[Lane] = SimpleQueue()
        for _ in range(_LANES):
            self._lanes.put(Lane(self._context))
        self._pool = ThreadPoolExecutor(_LANES, thread_name_prefix="aircomp-opencl")

    def prepare(self, users: int) -> Program:
        """The kernel for `users`, which has passed a known-answer test on this device."""
        with self._building:
            if users not in self._programs:
                program = build_program(self._context, self.code, users, self._local_memory)
                size = self._group_size or program.group_size
                self._programs[users] = self._proven(replace(program, group_size=size))
            return self._programs[users]

    def _proven(self, program: Program) -> Program:
        """Some drivers fail at a group size that they advertise: halve it until one works."""
        case = known_answer(self.code, program.users, _TEST_WORDS)
        while True:
            out = empty_result(self.code, case.gains, soft=False)
            try:
                job = CodewordBatch(case.symbols, case.gains, case.noise, out)
                Lane(self._context).run(program, [job], _TEST_ITERATIONS)
                if not (out.converged.all() and np.array_equal(out.sum_bits, case.sum_bits)):
                    raise DeviceError("it gave a wrong result in the known-answer test")
                return program
            except DEVICE_ERRORS:
                if program.group_size == 1:
                    raise
                program = replace(program, group_size=program.group_size // 2)

    def _decode_into(
        self, out: Decoded, symbols: Complex, gains: Complex, noise: Doubles, max_failures: int
    ) -> None:
        step = _words_a_launch(self.prepare(gains.shape[1]))
        results: list[Future[None]] = []
        for start in range(0, len(symbols), step):
            words = slice(start, start + step)
            part = map_arrays(out, itemgetter(words))
            results.append(Future())
            with self._taking:
                self._waiting.append(
                    (CodewordBatch(symbols[words], gains[words], noise[words], part), results[-1])
                )
            if len(symbols) > step:  # a second thread keeps the other lane busy
                self._pool.submit(self._launch_what_waits)
            else:
                self._launch_what_waits()
        wait(results)  # all of them, so that nothing writes into `out` after an error
        for result in results:
            result.result()

    def _launch_what_waits(self) -> None:
        """Called once for each job, so none is left behind, whichever call takes it."""
        lane = self._lanes.get()
        batch = self._take_batch()
        try:
            if jobs := [job for job, _ in batch]:
                lane.run(self._programs[jobs[0].gains.shape[1]], jobs, self.max_iterations)
        except BaseException as error:  # Ctrl-C too: other threads wait for these results
            for _, result in batch:
                result.set_exception(error)
            if not isinstance(error, Exception):
                raise
        else:
            for _, result in batch:
                result.set_result(None)
        finally:
            self._lanes.put(lane)

    def _take_batch(self) -> list[tuple[CodewordBatch, Future[None]]]:
        """The oldest waiting job, and as many of its kind as fit into a launch."""
        batch: list[tuple[CodewordBatch, Future[None]]] = []
        with self._taking:
            words, kind = 0, _kind_of(self._waiting[0][0]) if self._waiting else None
            for job, result in list(self._waiting):
                room = _words_a_launch(self._programs[job.gains.shape[1]]) - words
                if _kind_of(job) == kind and len(job.noise) <= room:
                    words += len(job.noise)
                    batch.append((job, result))
                    self._waiting.remove((job, result))
        return batch


def _words_a_launch(program: Program) -> int:
    return max(program.most_groups, _FEWEST_WORDS_A_LAUNCH)


def _kind_of(job: CodewordBatch) -> tuple[tuple[int, ...], bool]:
    return job.gains.shape[1:], job.out.soft_symbols is None
