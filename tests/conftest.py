import os
import pathlib
import tempfile

import pytest
from hypothesis import settings

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "4")
_CACHE = tempfile.TemporaryDirectory(prefix="staffjax-tests-")
os.environ.setdefault("STAFFJAX_CACHE", _CACHE.name)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

ROOT = pathlib.Path(__file__).parents[1]


@pytest.fixture(scope="session")
def real_data():
  """Real pages, which the project cannot ship. Set STAFFJAX_DATA to their folder."""
  folder = pathlib.Path(os.environ.get("STAFFJAX_DATA", ROOT.parent / "shared" / "data"))
  if not folder.is_dir():
    pytest.skip("no real pages here")
  return folder
