import pytest

from tests.trustee.support import World


@pytest.fixture
def world(tmp_path):
    return World(tmp_path)


@pytest.fixture(autouse=True)
def private_state(tmp_path, monkeypatch):
    """Audits must not save their state in the home directory."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "xdg"))


@pytest.fixture(autouse=True)
def no_waiting_for_caches(monkeypatch):
    monkeypatch.setattr("trustee.roles.polling._PAUSES", (0,))
