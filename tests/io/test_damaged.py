"""Valid files of every format, damaged at random: each gives pages, or one line that names it."""

import contextlib
import io
import os
import re

import numpy as np
import pytest
import tifffile

from staffjax._src.pages.io import limits
from staffjax._src.pages.io.read import open_document
from staffjax._src.system.errors import InputError
from tests.io import test_deep, test_isolated, test_pdf, test_read

ROUNDS = int(os.environ.get("STAFFJAX_DAMAGE_ROUNDS", 8))
WORDS = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff", b"\x08\0\0\0", b"\0\0\0\x01", b"\x01\0"]
NUMBERS = [b"0", b"-1", b"1", b"3", b"0.000001", b"99999", b"4294967296", b"null", b"[]"]


def family():
  file = io.BytesIO()
  with tifffile.TiffWriter(file) as writer:
    writer.write(test_deep.GRAY[::4, ::4], subfiletype=1, subifds=1)
    writer.write(test_deep.GRAY, compression="lzw")
    writer.write(test_deep.RGB, tile=(16, 16), compression="jpeg")
  return file.getvalue()


FILES = {
  **test_read.SAMPLES,
  **{f"deep {name}": make() for name, make in test_deep.FORMS.items()},
  **{f"pdf, {name}": test_pdf.pdf(image) for name, image in test_pdf.SCANS.items()},
  **{f"pdf, {n}": content for n, content in (test_pdf.LAYERED | test_pdf.STILL_A_SCAN).items()},
  "pdf, drawn": test_pdf.pdf(test_pdf.FLATE, test_pdf.STAFF, page="/UserUnit 2", compressed=True),
  "tiff of pages": test_isolated.saved("TIFF", "1", 3, compression="group4"),
  "tiff of a family": family(),
  "gif of pages": test_isolated.saved("GIF", pages=3),
  "png of pages": test_isolated.saved("PNG", pages=3),
  "avif": test_isolated.saved("AVIF"),
}


def damaged(content, rng):
  """Mostly near the ends, where headers and directories lie."""
  content = bytearray(content)
  for _ in range(rng.integers(1, 4)):
    reach = min(len(content), rng.choice([64, 300, len(content)]))
    start = int(rng.integers(reach))
    start = start if rng.random() < 0.7 else len(content) - 1 - start
    numbers = list(re.finditer(rb"\b\d[\d.]*", content)) if content.startswith(b"%PDF") else []
    way = rng.integers(10)
    if numbers and way < 7:
      content[slice(*numbers[rng.integers(len(numbers))].span())] = rng.choice(NUMBERS)
    elif way < 3:
      content[start] ^= 1 << rng.integers(8)
    elif way < 8:
      word = WORDS[rng.integers(len(WORDS))] if way < 6 else rng.bytes(rng.integers(1, 5))
      content[start : start + len(word)] = word
    elif way == 8:
      content[start:start] = content[start : start + 40]
    else:
      del content[start + 1 : start + rng.choice([9, len(content)])]
  return bytes(content)


@contextlib.contextmanager
def or_named_refusal():
  try:
    yield
  except InputError as error:
    assert "folio.bin" in str(error) and "\n" not in str(error)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_gives_pages_or_a_named_refusal(tmp_path, monkeypatch, name):
  monkeypatch.setattr(limits, "MAX_PIXELS", 10**6)  # Damage may state any size.
  rng, path = np.random.default_rng(list(name.encode())), tmp_path / "folio.bin"
  for _ in range(ROUNDS):
    path.write_bytes(damaged(FILES[name], rng))
    with or_named_refusal(), contextlib.closing(open_document(path, dpi=36, timeout=3)) as document:
      assert len(document)
      for index in range(min(len(document), 4)):
        with or_named_refusal():
          if document.area(index) <= limits.MAX_PIXELS:
            page = document.read(index)
            assert page.gray.dtype == np.uint8 and page.gray.size
