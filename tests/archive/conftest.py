import logging

import boto3
import pytest
from moto.server import ThreadedMotoServer

from staffjax._src.apps.remote import pacing
from tests.archive.endpoint import use_endpoint
from tests.archive.folders import add_page, in_order, remove
from tests.archive.library import serve


@pytest.fixture
def library(monkeypatch):
  monkeypatch.setenv("no_proxy", "127.0.0.1")
  monkeypatch.setattr(pacing, "FIRST_PAUSE", 0.001)
  with serve() as library:
    yield library


@pytest.fixture(scope="module")
def s3():
  """A client of moto's S3 server on loopback, which staffjax is set to use too."""
  logging.getLogger("werkzeug").setLevel(logging.ERROR)
  server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
  server.start()
  with pytest.MonkeyPatch.context() as patch:
    use_endpoint(patch, f"http://127.0.0.1:{server.get_host_and_port()[1]}")
    yield boto3.Session().client("s3")
  server.stop()


@pytest.fixture
def out(tmp_path):
  return tmp_path / "out"


@pytest.fixture(scope="session")
def from_files(tmp_path_factory):
  """What pages of each shift give as files on a drive."""
  folder = tmp_path_factory.mktemp("local")
  for shift in range(9):
    add_page(folder / f"scans/{shift}.png", shift)
  assert remove(folder / "scans", folder / "out") == 0
  return in_order(folder / "out")
