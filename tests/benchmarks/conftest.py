"""Under `make test` every benchmark runs once, untimed. `make bench` times them."""

import contextlib
import itertools
import os

import pytest

_NOTES = []
_TURNS = itertools.count()


@pytest.fixture
def timed(benchmark):
    """Times a function over a fixed number of rounds, and gives its result."""

    def run(function, *, group, rounds=40, all_cores=False, warm=True):
        benchmark.group = group
        with _sharing_a_core(not all_cores):
            return benchmark.pedantic(
                function, setup=_take_turn, rounds=rounds, warmup_rounds=int(warm)
            )

    return run


@pytest.fixture
def note(benchmark, request):
    """Records a figure that belongs beside a time, such as an error rate."""

    def record(**figures):
        benchmark.extra_info.update(figures)
        if benchmark.enabled:
            listed = ", ".join(f"{name} {value:.3g}" for name, value in figures.items())
            _NOTES.append(f"{request.node.name}: {listed}")

    return record


def pytest_terminal_summary(terminalreporter):
    for line in _NOTES:
        terminalreporter.write_line(line)


def _take_turn():
    """Under compare.py, let the other revision run one round before each of ours."""
    if pipes := os.environ.get("AIRCOMP_BENCH_TURNS"):
        ours, theirs, side = map(int, pipes.split())
        # There is one token, and side 0 starts with it.
        if next(_TURNS) > 0 or side == 0:
            with contextlib.suppress(BrokenPipeError):
                os.write(theirs, b".")
        os.read(ours, 1)


@contextlib.contextmanager
def _sharing_a_core(wanted):
    """Cores of a shared machine differ in speed, so compared revisions use the same one."""
    if not (wanted and "AIRCOMP_BENCH_TURNS" in os.environ and hasattr(os, "sched_setaffinity")):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
