"""Builds the joint LDPC kernel for one code and user count, within a device's limits."""

import warnings
from dataclasses import dataclass

import numpy as np
import pyopencl as cl

from aircomp.codes.ldpc import LdpcCode, base_matrix, block_size
from aircomp.support.arrays import Ints
from aircomp.support.data_folders import data_folder

LOCAL_MEMORY_LIMIT = 32 * 1024

_SOURCES = ("messages.cl", "ldpc_joint.cl")
_MOST_PRIVATE_FLOATS = 128
# A GPU hides memory latency behind other work-groups; a CPU is best with one a core, in cache.
_GROUPS_PER_GPU_UNIT = 8
_WORKSPACE_LIMIT = 128 * 2**20


class DeviceError(Exception):
    """The device cannot run the kernel correctly."""


@dataclass(frozen=True)
class Program:
    built: cl.Program
    users: int
    coded_bits: int
    layers: cl.Buffer
    group_size: int
    most_groups: int
    workspace_bytes: int
    """For each work-group."""


def kernel_source() -> str:
    return "\n".join((data_folder("kernels") / name).read_text("ascii") for name in _SOURCES)


def definitions(code: LdpcCode, users: int, local_memory: int) -> dict[str, int]:
    """The macros that the kernel needs."""
    degrees = (base_matrix(code) >= 0).sum(axis=1)
    decision_bytes = 2 * 24 * (2 * block_size(code) + 8) + 256
    return {
        "USERS": users,
        "Z": block_size(code),
        "LAYERS": len(degrees),
        "EDGES": int(degrees.sum()),
        "MIN_DEGREE": int(degrees.min()),
        "MAX_DEGREE": int(degrees.max()),
        "LOCAL_BELIEFS": int(4 * code.n * 2**users + decision_bytes <= local_memory),
        "PRIVATE_SPECTRA": int(degrees.max() * 2**users <= _MOST_PRIVATE_FLOATS),
    }


def build_program(context: cl.Context, code: LdpcCode, users: int, local_memory: int) -> Program:
    (device,) = context.devices
    info, local_memory = cl.kernel_work_group_info, min(local_memory, device.local_mem_size)
    # A driver may add local memory of its own; the second try keeps the beliefs out of it.
    for budget in (local_memory, 0):
        macros = definitions(code, users, budget)
        built = _compile(context, macros)
        kernel = cl.Kernel(built, "decode")
        if (needed := kernel.get_work_group_info(info.LOCAL_MEM_SIZE, device)) <= local_memory:
            break
    else:
        raise DeviceError(f"the kernel needs {needed} bytes of local memory, not {local_memory}")

    is_cpu = device.type == cl.device_type.CPU
    multiple = kernel.get_work_group_info(info.PREFERRED_WORK_GROUP_SIZE_MULTIPLE, device)
    group_size = min(
        1
        if is_cpu
        else -(-block_size(code) // multiple) * multiple,  # an item for each check of a layer
        kernel.get_work_group_info(info.WORK_GROUP_SIZE, device),
        device.max_work_item_sizes[0],
    )
    # The size of the kernel's `Workspace`.
    messages = macros["EDGES"] + 24 * (1 - macros["LOCAL_BELIEFS"])
    messages += macros["MAX_DEGREE"] * (1 - macros["PRIVATE_SPECTRA"])
    workspace_bytes = 4 * 2**users * block_size(code) * messages
    most_groups = min(
        device.max_compute_units * (1 if is_cpu else _GROUPS_PER_GPU_UNIT),
        min(_WORKSPACE_LIMIT, device.max_mem_alloc_size) // workspace_bytes,
    )
    table = _layer_table(code, macros["MAX_DEGREE"])
    layers = cl.Buffer(context, cl.mem_flags.READ_ONLY | cl.mem_flags.COPY_HOST_PTR, hostbuf=table)
    return Program(built, users, code.n, layers, group_size, max(most_groups, 1), workspace_bytes)


def _compile(context: cl.Context, macros: dict[str, int]) -> cl.Program:
    options = [
        "-cl-std=CL1.2",
        "-cl-denorms-are-zero",
        "-w",
        *(f"-D{k}={v}" for k, v in macros.items()),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cl.CompilerWarning)  # drivers chat even on success
        return cl.Program(context, kernel_source()).build(options)


def _layer_table(code: LdpcCode, max_degree: int) -> Ints:
    """The kernel's `Layer` structures."""
    table = np.zeros((len(base_matrix(code)), 2 + 2 * max_degree), np.int32)
    first_edge = 0
    for layer, row in zip(table, base_matrix(code), strict=True):
        (columns,) = np.nonzero(row >= 0)
        layer[:2] = len(columns), first_edge
        layer[2:].reshape(2, max_degree)[:, : len(columns)] = columns, row[columns]
        first_edge += len(columns)
    return table
