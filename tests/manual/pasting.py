"""Runs a page's blocks as a reader pastes them: in order, into one shell and one Python."""

import contextlib
import doctest
import io
import os
import re
import select
import signal
import socket
import subprocess
import sys
import traceback
from pathlib import Path

from aircomp.daemon import DEFAULT_ADDRESS
from tests.helpers import ROOT

LINKED_FROM_THE_CLONE = ("configs", "examples", "firmware_scripts", "tests")
REACHES_A_DAEMON = re.compile(r"aircomp (daemon|status)\b|\bClient\(")
SECONDS_A_BLOCK = 900


class Shell:
    """Keeps its variables and background jobs from block to block, and ends them when closed."""

    def __init__(self, folder):
        self.script, self.log = folder / ".block.sh", folder / ".shell.log"
        environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": str(ROOT),
        }
        self.process = subprocess.Popen(
            ["bash", "-e", "-o", "pipefail"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            cwd=folder,
            env=environment,
            start_new_session=True,
        )

    def paste(self, block, code):
        self.script.write_text(code)
        # The trap answers for a shell that fails, whose background jobs keep the pipe open.
        self.process.stdin.write(
            f"exec 9>&1; trap 'echo failed >&9' EXIT; "
            f"source '{self.script}' </dev/null >'{self.log}' 2>&1; echo done\n".encode()
        )
        has_ended = select.select([self.process.stdout], [], [], SECONDS_A_BLOCK)[0]
        if not has_ended or self.process.stdout.readline() != b"done\n":
            verdict = "failed" if has_ended else "did not end"
            raise block.broken(f"it {verdict}, after printing\n{self.log.read_text()[-3000:]}")

    def close(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate()


def paste_python(block, code, names):
    try:
        exec(compile(code, block.place, "exec"), names)
    except Exception:
        raise block.broken(traceback.format_exc()) from None


def paste_session(block, code, names):
    """A `pycon` block must also print what it shows."""
    test = doctest.DocTestParser().get_doctest(code, {}, block.place, block.place, 0)
    test.globs, report = names, io.StringIO()
    result = doctest.DocTestRunner(verbose=False).run(test, out=report.write, clear_globs=False)
    if result.failed or not result.attempted:
        raise block.broken(report.getvalue() or "it has no >>> line")


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def paste(blocks, folder, monkeypatch):
    for name in LINKED_FROM_THE_CLONE:
        (folder / name).symlink_to(ROOT / name)
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names, address = {"__name__": "__main__"}, free_address()
    with contextlib.closing(Shell(folder)) as shell:
        for block in blocks:
            # A developer's own daemon may be at the usual address, and would transmit.
            code = block.code.replace(DEFAULT_ADDRESS, address)
            if block.file:
                (folder / block.file).parent.mkdir(parents=True, exist_ok=True)
                (folder / block.file).write_text(code)
            elif not block.runs:
                continue
            elif any(REACHES_A_DAEMON.search(x) and address not in x for x in code.splitlines()):
                raise block.broken(f"spell out {DEFAULT_ADDRESS}, so that the test can move it")
            elif block.language == "sh":
                shell.paste(block, code)
            else:
                (paste_python if block.language == "python" else paste_session)(block, code, names)
