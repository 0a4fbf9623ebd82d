import pytest

from tests.samples import write_dataset


@pytest.fixture(scope="session")
def data(tmp_path_factory):
  return write_dataset(tmp_path_factory.mktemp("pages"))
