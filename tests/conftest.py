import pytest
from hypothesis import settings

# No deadline: the first example may compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def lab(tmp_path):
    from tests.soapy import Lab

    lab = Lab(tmp_path)
    yield lab
    lab.close()
