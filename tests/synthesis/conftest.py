import pytest

from pl_mpslearn.synthesis import api


@pytest.fixture
def brief(monkeypatch):
    """An eighth of the usual work, which is plenty for a few wires."""
    monkeypatch.setattr(api, "WORK", api.WORK / 8)
