import pytest

from staffjax._src.apps.review import updater
from staffjax._src.apps.review.server import serve
from tests.archive import browser
from tests.archive.conftest import library  # noqa: F401
from tests.review import book


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
  monkeypatch.setattr(updater, "_PAUSE", 0.01)


@pytest.fixture
def scans(tmp_path):
  for shift, name in enumerate(["p1", "p2", "p10"]):
    book.add_page(tmp_path / "scans" / f"{name}.png", shift)
  return tmp_path / "scans"


@pytest.fixture
def out(scans):
  assert book.remove(scans, scans.with_name("out"), "--write=symbols,staves") == 0
  return scans.with_name("out")


@pytest.fixture
def client(out):
  with serve(str(out), 0) as review:
    yield book.Client(review.address)


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
  if not browser.CHROMIUM:
    pytest.skip("Chromium is not installed")
  with browser.open_tab(tmp_path_factory.mktemp("profile")) as tab:
    yield tab


@pytest.fixture
def tab(chromium):
  yield chromium
  chromium.open("data:,")
  errors, chromium.errors[:] = chromium.errors[:], []
  assert not errors
