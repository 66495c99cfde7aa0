import gc
import threading

import pytest
from hypothesis import settings

# No deadline: the first example may compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def threads_end():
    """Fails the test that leaves one of our threads behind. Call it to check any earlier."""
    before = set(threading.enumerate())

    def check():
        for thread in set(threading.enumerate()) - before:
            if thread.name.startswith("aircomp-"):
                gc.collect()  # an abandoned generator ends its workers when it is collected
                thread.join(30)
                assert not thread.is_alive(), f"{thread.name} is still running"

    yield check
    check()


@pytest.fixture
def lab(tmp_path):
    from tests.soapy import Lab

    lab = Lab(tmp_path)
    yield lab
    lab.close()


@pytest.fixture(autouse=True)
def no_parts_left_over(monkeypatch):
    monkeypatch.setattr("aircomp.profile.parts._registered", {})
