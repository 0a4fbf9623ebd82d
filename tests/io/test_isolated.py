"""Files that are decoded in worker processes, under limits of time and memory."""

import concurrent.futures
import contextlib
import io
import sys

import numpy as np
import pytest
from PIL import Image

from staffjax._src.pages.io import limits
from staffjax._src.pages.io.isolated import IsolatedDocument
from staffjax._src.pages.io.read import open_document, read_page
from staffjax._src.system import processes
from staffjax._src.system.errors import InputError
from tests.io.drawn import ink, score
from tests.io.pdfs import book, fine_pattern, nested_forms, picture

PAGES = [ink(score(shift=shift)) for shift in range(6)]


def saved(kind, mode="L", pages=1, **options):
  first, *others = (Image.fromarray(page).convert(mode) for page in PAGES[:pages])
  file = io.BytesIO()
  first.save(file, kind, **options, **{"save_all": True, "append_images": others} if others else {})
  return file.getvalue()


def with_more_scans(jpeg):
  return jpeg[:-2] + jpeg[jpeg.rindex(b"\xff\xda") : -2] * 200 + jpeg[-2:]


@pytest.mark.parametrize(
  ("content", "is_isolated"),
  [
    (saved("PNG"), False),
    (saved("JPEG"), False),
    (saved("JPEG", "RGB") + b"\xff\xda" * 500, False),  # As the video in a motion photo may have.
    (saved("JPEG", "RGB", progressive=True), False),
    (saved("TIFF", "1", 3, compression="group4"), False),
    (with_more_scans(saved("JPEG", progressive=True)), True),
    (saved("PNG", pages=2), True),
    (saved("TIFF", "F"), True),
    (saved("JPEG2000"), True),
    (saved("GIF"), True),
  ],
  ids=lambda value: str(value) if isinstance(value, bool) else "",
)
def test_only_files_whose_headers_bound_the_work_stay_in_this_process(content, is_isolated):
  with contextlib.closing(open_document(content)) as document:
    assert isinstance(document, IsolatedDocument) == is_isolated
    assert document.area(0) == PAGES[0].size


def test_threads_share_a_book_until_its_file_changes(tmp_path):
  path = tmp_path / "book.pdf"
  path.write_bytes(saved("PDF", "1", 6))
  with contextlib.closing(open_document(path)) as document:
    with concurrent.futures.ThreadPoolExecutor(4) as threads:
      np.testing.assert_array_equal([p.gray for p in threads.map(document.read, range(6))], PAGES)
    assert document.area(5) == PAGES[5].size
  path.write_bytes(saved("PDF", "1"))
  with contextlib.closing(open_document(path)) as document:
    path.write_bytes(saved("PDF", "1", 2))
    with pytest.raises(InputError, match=r"book\.pdf: it changed"):
      document.read(0)


def test_a_large_page_gets_a_larger_allowance(monkeypatch):
  asked, allowance = [], limits.decoding_allowance
  monkeypatch.setattr(limits, "ORDINARY_PIXELS", 1000)
  monkeypatch.setattr(
    limits, "decoding_allowance", lambda *sizes: asked.append(sizes[0]) or allowance(10**7, 0)
  )
  np.testing.assert_array_equal(read_page(saved("PDF", "1")).gray, PAGES[0])
  assert asked[-1] == PAGES[0].size
  assert allowance(1000, 0) < allowance(10**8, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
  ("parts", "drawing", "timeout", "cause"),
  [
    ([fine_pattern()], "/Pattern cs /P3 scn 0 0 100 60 re f", 3, "longer than the limit of 3 s"),
    pytest.param(
      nested_forms(),
      "/X3 Do",
      30,
      "ran out of memory",
      marks=pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits memory"),
    ),
  ],
  ids=["fine pattern", "nested forms"],
)
def test_a_page_past_its_limits_fails_by_name_and_alone(
  tmp_path, monkeypatch, parts, drawing, timeout, cause
):
  monkeypatch.setattr(limits, "ORDINARY_PIXELS", 2_000_000)  # A smaller allowance runs out sooner.
  scan = f"100 0 0 60 0 0 cm /X{3 + len(parts)} Do"
  (tmp_path / "book.pdf").write_bytes(book([scan, drawing, scan], [*parts, picture(PAGES[0])]))
  with contextlib.closing(open_document(tmp_path / "book.pdf", timeout=timeout)) as document:
    np.testing.assert_array_equal(document.read(0).gray, PAGES[0])
    with pytest.raises(InputError, match=rf"book\.pdf, page 2: .*{cause}"):
      document.read(1)
    np.testing.assert_array_equal(document.read(2).gray, PAGES[0])


def test_a_fresh_workers_imports_are_not_counted_as_decoding(monkeypatch):
  monkeypatch.setattr(processes._shared, "_idle", [])
  np.testing.assert_array_equal(read_page(saved("PDF", "1"), timeout=0.1).gray, PAGES[0])
  processes._shared._idle.pop().end()
