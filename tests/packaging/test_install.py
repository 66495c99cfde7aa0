"""The package as users get it: in a fresh environment, away from the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.helpers import ROOT, tool


@pytest.fixture(scope="module")
def dist(source, tmp_path_factory):
    """The sdist, and a wheel built from that sdist."""
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", folder, source], check=True
    )
    return {"sdist": next(folder.glob("*.tar.gz")), "wheel": next(folder.glob("*.whl"))}


def git_url(source, folder):
    shutil.copytree(source, folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
        subprocess.run([tool("git"), "-C", folder, *command], check=True)
    return f"git+{folder.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_the_demo_runs_from_a_read_only_installation(kind, source, dist, tmp_path):
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    requirement = git_url(source, tmp_path / "repo") if kind == "git" else dist[kind]
    subprocess.run([venv / "bin/pip", "install", "--no-compile", requirement], check=True)

    # Permissions do not stop root, so a file takes the name of every possible cache folder.
    for marker in next(venv.glob("lib/*/site-packages/aircomp")).rglob("__init__.py"):
        (marker.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {"PATH": os.defpath, "HOME": str(tmp_path / "home")}
    demo = subprocess.run(
        [venv / "bin/aircomp", "demo"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert demo.returncode == 0, demo.stderr
    assert "The aggregate is exact." in demo.stdout
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_build_holds_every_module_and_data_file(tmp_path):
    """This is the step that fills a wheel, without the minutes of compiling."""
    command = [sys.executable, "setup.py", "-q", "build_py", "--build-lib", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    wanted = {
        path.relative_to(ROOT)
        for pattern in ("*.py", "*.pyi", "*.txt")
        for path in (ROOT / "aircomp").rglob(pattern)
    } | {
        "aircomp" / path.relative_to(ROOT)
        for name in ("configs", "kernels")
        for path in (ROOT / name).rglob("*.*")
    }
    assert wanted <= {path.relative_to(tmp_path) for path in tmp_path.rglob("*")}


def test_the_all_extra_holds_every_optional_feature():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    features = {
        r for name, listed in extras.items() if name not in ("all", "dev", "sionna") for r in listed
    }
    assert set(extras["all"]) == features
