"""A command queue with buffers of its own. While one lane computes, another can transfer."""

from dataclasses import dataclass

import numpy as np
import pyopencl as cl

from aircomp.decoders.interface import Decoded
from aircomp.decoders.opencl.program import Program
from aircomp.support.arrays import Complex, Doubles

_Transfers = dict[str, list[np.ndarray]]
"""For each buffer, the host arrays that lie in it end to end."""


@dataclass(frozen=True, eq=False)
class CodewordBatch:
    """Some codewords, and where their results go."""

    symbols: Complex
    gains: Complex
    noise: Doubles
    out: Decoded


class Lane:
    """For one thread at a time. Buffers persist from launch to launch, and only ever grow."""

    def __init__(self, context: cl.Context) -> None:
        self._context, self._queue = context, cl.CommandQueue(context)
        self._buffers: dict[str, cl.Buffer] = {}
        self._kernels: dict[cl.Program, cl.Kernel] = {}

    def run(self, program: Program, jobs: list[CodewordBatch], max_iterations: int) -> None:
        """Decode `jobs` in one launch. They agree in users, looks and soft output."""
        noise = np.concatenate([job.noise for job in jobs])
        with np.errstate(over="ignore"):
            scales = np.sqrt(np.log2(np.e) / noise).astype(np.float32)
        outcomes = np.empty((len(noise), 2), np.int32)
        inputs: _Transfers = {
            "symbols": [job.symbols for job in jobs],
            "gains": [job.gains for job in jobs],
            "scales": [scales],
        }
        soft = [job.out.soft_symbols for job in jobs if job.out.soft_symbols is not None]
        outputs: _Transfers = {
            "sums": [job.out.sum_bits for job in jobs],
            "outcomes": [outcomes],
            "soft": soft,
        }
        groups = min(len(noise), program.most_groups)

        try:
            uploads = self._transfer(inputs, upload=True)
            self._kernel(program)(
                self._queue,
                (groups * program.group_size,),
                (program.group_size,),
                program.layers,
                *(self._buffers[name] for name in inputs),
                len(noise),
                jobs[0].symbols.shape[1] // program.coded_bits,
                max_iterations,
                bool(soft),
                self._buffer("workspaces", groups * program.workspace_bytes),
                *(self._buffer(name, _bytes_in(arrays)) for name, arrays in outputs.items()),
            )
            cl.wait_for_events(uploads + self._transfer(outputs, upload=False))
        finally:
            self._queue.finish()  # after an error too, nothing may write into `jobs` later

        for job in jobs:
            own, outcomes = outcomes[: len(job.noise)], outcomes[len(job.noise) :]
            job.out.converged[:], job.out.iterations[:] = own.T

    def _transfer(self, arrays_by_buffer: _Transfers, upload: bool) -> list[cl.Event]:
        events = []
        for name, arrays in arrays_by_buffer.items():
            buffer, offset = self._buffer(name, _bytes_in(arrays)), 0
            for array in arrays:
                if upload:
                    event = cl.enqueue_copy(
                        self._queue, buffer, array, dst_offset=offset, is_blocking=False
                    )
                else:
                    event = cl.enqueue_copy(
                        self._queue, array, buffer, src_offset=offset, is_blocking=False
                    )
                events.append(event)
                offset += array.nbytes
        return events

    def _buffer(self, name: str, size: int) -> cl.Buffer:
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers[name] = cl.Buffer(self._context, cl.mem_flags.READ_WRITE, max(size, 1))
        return self._buffers[name]

    def _kernel(self, program: Program) -> cl.Kernel:
        # Arguments are state of a kernel object, so lanes cannot share one.
        if program.built not in self._kernels:
            kernel = self._kernels[program.built] = cl.Kernel(program.built, "decode")
            kernel.set_scalar_arg_dtypes([None] * 4 + [np.int32] * 4 + [None] * 4)
        return self._kernels[program.built]


def _bytes_in(arrays: list[np.ndarray]) -> int:
    return sum(array.nbytes for array in arrays)
