import dataclasses
import os
import pathlib
import tempfile

import pytest
from hypothesis import settings

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "4")
# Tests compile many programs and run each briefly.
os.environ.setdefault(
  "XLA_FLAGS",
  "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true "
  "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1",
)
_CACHE = tempfile.TemporaryDirectory(prefix="staffjax-tests-")
os.environ.setdefault("STAFFJAX_CACHE", _CACHE.name)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

ROOT = pathlib.Path(__file__).parents[1]


@dataclasses.dataclass(frozen=True)
class RealData:
  """`real_data / "SET/..."` is a path. It skips the test if that set was not built."""

  folder: pathlib.Path

  def __truediv__(self, part):
    name = pathlib.Path(part).parts[0]
    if not (self.folder / name).is_dir():
      pytest.skip(f"no {name} set in {self.folder}")
    return self.folder / part


@pytest.fixture(scope="session")
def real_data():
  """Real pages, which the project cannot ship. Set STAFFJAX_DATA to their folder."""
  if not (folder := os.environ.get("STAFFJAX_DATA")):
    pytest.skip("STAFFJAX_DATA is not set")
  if not pathlib.Path(folder).is_dir():
    pytest.fail(f"STAFFJAX_DATA is {folder}, which is no folder")
  return RealData(pathlib.Path(folder))
