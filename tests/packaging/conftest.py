import shutil

import pytest

from tests.helpers import ROOT


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the checkout without anything built."""
    copy = tmp_path_factory.mktemp("source") / "aircomp"
    built = shutil.ignore_patterns(".*", "build", "dist", "*.so", "*.egg-info", "__pycache__")
    return shutil.copytree(ROOT, copy, ignore=built)
