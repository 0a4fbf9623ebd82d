"""What a release pickled still loads. `make_release_pickles.py` wrote the files."""

import gzip
import pathlib
import pickle
import subprocess
import sys

import numpy as np
import pytest

import staffjax


def stored(release):
  return pathlib.Path(__file__).with_name(f"release_{release}.pickle.gz")


def load(release):
  return pickle.loads(gzip.decompress(stored(release).read_bytes()))


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_a_result_does_all_that_a_new_one_does(release, tmp_path):
  things = load(release)
  result = things["result"]
  assert type(result) is staffjax.Result and type(things["staves"][0]) is staffjax.Staff
  assert [len(staff.lines) for staff in result.staves] == [5]
  assert result.symbols[30:75, 100:103].all() and result.staff[40:81:10, 20:90].all()
  assert all(result.save(tmp_path, "all").values()) and 0 <= result.doubt <= 1
  np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).labels, result.labels)
  assert things["scores"].symbol_f == 100 and "symbol_f=100" in repr(things["scores"])
  assert isinstance(things["error"], staffjax.StaffjaxError)


def test_the_other_public_classes():
  things = load("0.3.0")
  result, [strip] = things["result"], things["strips"]
  assert things["boxes"] == result.boxes != [] and things["doubt"] == result.doubt
  assert things["places"] == [staffjax.Place(box=(1, 2, 3, 4), reason="line_left")]
  assert strip.symbols.any() and strip.symbols.shape == strip.pixels.shape
  assert (things["tally"].finished, things["evaluation"].sets[0].method) == (1, "lth")
  assert isinstance(things["example"], staffjax.Example)
  np.testing.assert_array_equal(things["lth"](result._page.pixels).labels, result.labels)


@pytest.mark.parametrize("kind", ["sae", "cascade"])
def test_a_remover_brings_its_model(kind):
  things = load("0.3.0")
  assert things[kind]._method.model.digest() == things[f"{kind} digest"]


def test_a_program_need_not_import_staffjax_first():
  script = "import gzip, pickle, sys; print(pickle.load(gzip.open(sys.argv[1]))['result'].name)"
  assert subprocess.check_output([sys.executable, "-c", script, stored("0.2.0")]) == b"page\n"
