import io
import itertools
import threading

import numpy as np
import pytest
from PIL import Image, ImageSequence

import staffjax
from staffjax._src.classical.method import ClassicalMethod
from tests.archive.folders import add_page, contents, records, remove
from tests.archive.library import Service, page, serve
from tests.io.drawn import ink, score

LTH = staffjax.load("lth")


@pytest.fixture
def scans(tmp_path):
  for shift, name in enumerate(["a.png", "a.bmp", "sub/b.png"]):
    add_page(tmp_path / "scans" / name, shift)
  add_page(tmp_path / "scans/book.pdf", pages=3)
  return tmp_path / "scans"


def names(results):
  return [result.name for result in results]


def test_saved_results_are_the_commands_files(scans, tmp_path):
  kinds = "symbols,staves,boxes,strips,layers,jsomr"
  flags = f"--write={kinds}", "--strip_height=64", "--strip_digits=2"
  assert remove(scans, tmp_path / "command", *flags) == 0
  results = list(LTH.map(scans))
  assert names(results) == ["a.bmp", "a.png", "book.p0001", "book.p0002", "book.p0003", "sub/b"]
  for result in results:
    result.save(tmp_path / "python", kinds, strip_height=64, strip_digits=2)
  assert contents(tmp_path / "python") == contents(tmp_path / "command")
  by_name = {record["name"]: record for record in records(tmp_path / "command")}
  assert all(round(result.doubt, 4) == by_name[result.name]["doubt"] for result in results)


def test_every_kind_of_input_comes_in_its_turn(scans, monkeypatch):
  monkeypatch.setenv("no_proxy", "127.0.0.1")
  with serve() as library, (scans / "book.pdf").open("rb") as file:
    book = library.book([library.image(Service(page(shift))) for shift in (4, 5)])
    content = (scans / "a.bmp").read_bytes()
    inputs = [page(9), book, file, ink(score(shift=7)), scans / "sub", content, scans / "sub"]
    results = list(LTH.map(inputs))
  assert [name.rpartition("/")[2] for name in names(results)] == [
    *("page-0001", "0001-folio", "0002-folio", "book.p0001", "book.p0002", "book.p0003"),
    *("page-0004", "b", "page-0006", "b"),
  ]
  for result, shift in zip(results, [9, 4, 5, 0, 1, 2, 7, 2, 1, 2], strict=True):
    np.testing.assert_array_equal(result.labels > 0, score(shift=shift) > 0)


def test_a_slow_page_keeps_its_place(scans):
  overtaken = threading.Event()

  class Slow(ClassicalMethod):
    def separate(self, page, **options):
      assert page.name != "a.bmp" or overtaken.wait(30)
      result = super().separate(page, **options)
      overtaken.set()
      return result

  assert names(staffjax.Remover(Slow("lth")).map(scans, workers=3)) == names(LTH.map(scans))


def test_an_endless_iterator_is_read_only_a_little_ahead_and_may_reuse_its_array():
  taken, buffer, threads = [], ink(score()), threading.active_count()

  def pages():
    for shift in itertools.count():
      taken.append(shift)
      buffer[:] = ink(score(shift=shift))
      yield buffer

  results = LTH.map(pages(), workers=2)
  for shift, result in enumerate(itertools.islice(results, 5)):
    np.testing.assert_array_equal(result.labels > 0, score(shift=shift) > 0)
    assert len(taken) <= shift + 3
  results.close()
  assert threading.active_count() <= threads


def test_a_bad_page_is_raised_in_its_turn_or_skipped(scans, caplog, monkeypatch):
  monkeypatch.setenv("no_proxy", "127.0.0.1")
  (scans / "empty").mkdir()
  cut = (scans / "a.png").read_bytes()[:90]
  with serve() as library:
    bad = [cut, scans / "gone.png", library.add("/m.json", 404), scans / "empty", np.zeros(3)]
    inputs = [scans / "a.png", *bad, scans / "sub"]
    results = LTH.map(inputs)
    assert next(results).name == "a"
    with pytest.raises(staffjax.StaffjaxError, match="input 2: the PNG data is truncated"):
      next(results)
    assert names(LTH.map(inputs, on_error="skip")) == ["a", "b"]
    assert caplog.text.count("Skipped") == len(bad)
    errors = []
    assert names(LTH.map(inputs, on_error=errors.append)) == ["a", "b"]
  causes = ["input 2", "gone.png: no such", "m.json", "empty: no pages", "input 6: array"]
  assert all(cause in str(error) for cause, error in zip(causes, errors, strict=True))


@pytest.mark.parametrize("pages", ["2-", [2, 1], range(1, 9), np.arange(1, 3)])
def test_pages_are_chosen_by_number_or_by_index(scans, pages):
  assert names(LTH.map(scans / "book.pdf", pages=pages)) == ["book.p0002", "book.p0003"]


def test_an_array_is_one_page_or_a_stack():
  gray = ink(score())
  assert [len(list(LTH.map(a))) for a in (gray, np.dstack([gray] * 3), np.stack([gray] * 2))] == [
    1,
    1,
    2,
  ]


def test_bytes_and_open_files_give_the_page_that_is_asked_for(scans):
  class Pipe(io.BytesIO):
    def seekable(self):
      return False

  content = (scans / "book.pdf").read_bytes()
  assert staffjax.count_pages(content) == staffjax.count_pages(scans / "book.pdf") == 3
  for index in (0, 2):
    for given in (content, io.BytesIO(content), Pipe(content), scans / "book.pdf"):
      result = staffjax.remove_staff(given, method="lth", page=index)
      np.testing.assert_array_equal(result.labels > 0, score(shift=index) > 0)
      assert result.name.endswith(f".p000{index + 1}")
  assert result.name == "book.p0003"
  assert LTH(scans / "a.png", page=0).name == "a" and LTH(Image.new("L", (9, 9))).name == "page"


def test_run_is_the_command(scans, tmp_path, capsys):
  (scans / "empty.png").touch()
  assert remove(scans, tmp_path / "command", "--write=symbols,staves", "--pages=1-2") == 1
  capsys.readouterr()
  seen = []
  arguments = {"write": ["symbols", "staves"], "pages": range(2)}
  tally = LTH.run(
    scans, tmp_path / "python", progress=lambda t: seen.append(t.finished), **arguments
  )
  assert (tally.done, len(tally.errors), seen) == (5, 1, [1, 2, 3, 4, 5, 6])
  assert contents(tmp_path / "python") == contents(tmp_path / "command")
  assert LTH.run([scans], tmp_path / "command", **arguments).skipped == 5
  assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["tif", "gif"])
def test_an_open_pil_image_gives_each_of_its_pages_once(tmp_path, suffix):
  with Image.open(add_page(tmp_path / f"book.{suffix}", pages=3)) as image:
    for inputs in (image, [image], ImageSequence.Iterator(image)):
      results = list(LTH.map(inputs))
      assert names(results) == ["book.p0001", "book.p0002", "book.p0003"]
      for shift, result in enumerate(results):
        np.testing.assert_array_equal(result.labels > 0, score(shift=shift) > 0)
    image.seek(0)
    assert names(LTH.map(image, pages="2")) == ["book.p0002"] and image.tell() == 0
    image.seek(2)
    [last] = LTH.map(image)
    np.testing.assert_array_equal(last.labels, results[2].labels)
    image.seek(0)
    image.load()
  assert names(LTH.map(image)) == ["book"]  # Of a closed file, what was loaded is left.
