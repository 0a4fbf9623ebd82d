import pytest

from staffjax._src.remote import pacing
from tests.archive.library import serve


@pytest.fixture
def library(monkeypatch):
  monkeypatch.setenv("no_proxy", "127.0.0.1")
  monkeypatch.setattr(pacing, "FIRST_PAUSE", 0.001)
  with serve() as library:
    yield library
