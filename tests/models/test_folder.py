import json

import numpy as np
import pytest

import staffjax
from staffjax._src.networks.folder import read_model, write_model
from tests.samples import untrained


@pytest.fixture
def folder(tmp_path):
  write_model(untrained("sae"), tmp_path)
  return tmp_path


def test_a_model_survives_its_folder(folder):
  assert read_model(folder).digest() == untrained("sae").digest()
  assert sorted(path.name for path in folder.iterdir()) == ["card.json", "weights.safetensors"]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "version"), [("compact", 1), ("junctions", 2), ("cascade", 3)])
def test_a_model_is_written_in_the_oldest_format_that_holds_it(kind, version, tmp_path):
  write_model(untrained(kind), tmp_path)
  assert json.loads((tmp_path / "card.json").read_text())["format_version"] == version
  assert read_model(tmp_path).architecture == untrained(kind).architecture


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_card_saved_by_a_windows_editor_opens(folder, encoding):
  card = folder / "card.json"
  card.write_text(card.read_text(), encoding, newline="\r\n")
  assert read_model(folder).digest() == untrained("sae").digest()


@pytest.mark.parametrize(
  ("change", "message"),
  [
    ({"format_version": 5}, "Upgrade staffjax"),
    ({"architecture": {"kind": "os.system"}}, "wrong entry"),
    ({"architecture": {"kind": "sae", "depth": "two"}}, "wrong entry"),
    ({"architecture": {"kind": "sae", "depth": 2, "filters": 5}}, "has shape"),
    ({"classes": ["background"]}, "wrong entry"),
  ],
)
def test_a_wrong_card_is_named(folder, change, message):
  card = folder / "card.json"
  card.write_text(json.dumps(json.loads(card.read_text()) | change))
  with pytest.raises(staffjax.StaffjaxError, match=message) as error:
    staffjax.load(folder)(np.eye(8))
  assert str(folder) in str(error.value)


def test_truncated_weights_are_named(folder):
  path = folder / "weights.safetensors"
  path.write_bytes(path.read_bytes()[:-9])
  with pytest.raises(staffjax.StaffjaxError, match=r"weights\.safetensors: unreadable"):
    staffjax.load(folder)
