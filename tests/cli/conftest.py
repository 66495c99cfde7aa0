import logging

import pytest


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Commands that log replace the handlers, which must not outlast the test.
    monkeypatch.setattr(logging.root, "handlers", [])
