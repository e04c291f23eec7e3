from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture
def troubled(monkeypatch):
    """The module of misbehaving backends, under a name that a run's process can import too."""
    monkeypatch.syspath_prepend(Path(__file__).parent)
    return import_module("troubled_backends")
