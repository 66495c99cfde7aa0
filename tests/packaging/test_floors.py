"""The lowest versions that pyproject.toml admits really work."""

import os
import subprocess
import sys
import tomllib

import pytest

from tests.helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
CORE, EXTRAS = PROJECT["project"]["dependencies"], PROJECT["project"]["optional-dependencies"]
TOOLS = [
    "hypothesis",
    "openapi-spec-validator",
    "pycryptodome",
    "pytest",
    "pytest-benchmark",
    "sigmf",
]
FLOWER = EXTRAS["flower"]

# Flower needs newer versions of some that we use too, so it gets an environment of its own.
CASES = {
    "all but flower": (
        [*CORE, *(set(EXTRAS["all"]) - set(FLOWER))],
        "cli/test_remedies.py daemon/test_api.py decoders/opencl/test_back_end.py "
        "learning/experiment/test_own_task.py learning/privacy learning/test_aggregator.py "
        "profile recordings trials/test_figures.py trials/test_own_parts.py wifi/test_frames.py",
    ),
    "flower": (FLOWER, "learning/flower/test_like_fedavg.py learning/flower/test_private.py"),
}


def lowest(requirements):
    return [requirement.replace(">=", "==") for requirement in requirements]


def test_every_requirement_has_a_floor():
    listed = [*CORE, *EXTRAS["all"], *PROJECT["build-system"]["requires"]]
    assert [requirement for requirement in listed if ">=" not in requirement] == []


def test_a_flower_that_is_too_old_is_named():
    pretend = "import importlib.metadata as m; m.version = lambda _: '1.20.0'"
    command = [sys.executable, "-c", f"{pretend}; import aircomp.learning.flower"]
    error = subprocess.run(command, capture_output=True, text=True, cwd=ROOT).stderr.splitlines()[
        -1
    ]
    assert error.startswith(f"ImportError: this needs flwr {FLOWER[0].partition('>=')[2]} or later")
    assert "1.20.0 is installed" in error


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_lowest_versions_pass_the_tests(case, source, tmp_path):
    """The lowest PyTorch brings some GB of CUDA libraries."""
    requirements, tests = CASES[case]
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    python = [tmp_path / "venv/bin/python", "-m"]
    install = [*python, "pip", "install", "--quiet", "--no-compile", "--no-cache-dir"]
    floors = lowest([*requirements, *PROJECT["build-system"]["requires"]])
    subprocess.run([*install, *floors, *CORE, *TOOLS], check=True)
    subprocess.run(
        [*install, "--no-build-isolation", "--no-deps", "--editable", source], check=True
    )
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    paths = [f"tests/{path}" for path in tests.split()]
    subprocess.run([*python, "pytest", "-q", *paths], cwd=source, env=environment, check=True)
