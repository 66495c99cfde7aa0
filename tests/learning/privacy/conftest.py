import pytest

from tests.learning.support import extra


@pytest.fixture(autouse=True)
def _needs_cryptography():
    extra("cryptography")
