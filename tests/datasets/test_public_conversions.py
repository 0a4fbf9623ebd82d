import io

import numpy as np
import pypdfium2 as pdfium
import pytest
from PIL import Image

from staffjax._src.data.datasets.public import digests
from staffjax._src.data.datasets.public.conversions import CONVERSIONS
from tests import samples


def saved(pixels, kind="PNG", **settings):
  file = io.BytesIO()
  Image.fromarray(pixels).save(file, kind, **settings)
  return file.getvalue()


def opened(content):
  return np.asarray(Image.open(io.BytesIO(content)))


@pytest.mark.parametrize("negative", [False, True])
def test_a_page_and_its_symbols_give_labels_in_either_polarity(negative):
  truth = np.minimum(samples.handwriting().labels, 2)
  page, symbols = (saved(mask == negative) for mask in (truth > 0, truth == 2))
  np.testing.assert_array_equal(opened(CONVERSIONS["labels_from_symbols"](page, symbols)), truth)


@pytest.mark.parametrize("negative", [False, True])
def test_an_ink_mask_gives_symbol_labels_in_either_polarity(negative):
  ink = samples.handwriting().labels > 0
  labels = CONVERSIONS["labels_from_ink"](saved(ink == negative))
  np.testing.assert_array_equal(opened(labels), 2 * ink)


def test_the_lower_layer_wins():
  layers = np.zeros((3, 1, 4, 4), np.uint8)
  for number in range(3):
    layers[number, 0, : number + 1, 3] = 255
  labels = CONVERSIONS["labels_from_layers"](*map(saved, layers), alpha=255)
  assert opened(labels).tolist() == [[2, 1, 3, 0]]
  assert opened(CONVERSIONS["layer"](saved(layers[1]), alpha=1)).tolist() == [[0, 0, 1, 1]]


def test_a_pdf_gives_the_very_jpeg_of_its_page():
  scan, document, file = (
    samples.handwriting(look="gray").page.gray,
    pdfium.PdfDocument.new(),
    io.BytesIO(),
  )
  jpeg, stamp = saved(scan, "JPEG"), saved(scan[:20, :20], "JPEG")
  for contents in ([stamp], [stamp, jpeg]):
    page = document.new_page(100, 100)
    for content in contents:
      picture = pdfium.PdfImage.new(document)
      picture.load_jpeg(io.BytesIO(content))
      page.insert_obj(picture)
    page.gen_content()
  document.save(file)
  assert CONVERSIONS["embedded_jpeg"](file.getvalue(), page=2) == jpeg
  with pytest.raises(ValueError, match="page 3"):
    CONVERSIONS["embedded_jpeg"](file.getvalue(), page=3)


def test_a_bilevel_scan_leaves_a_pdf_whole_and_shrinks_by_area():
  paper = samples.handwriting().labels == 0
  pdf = saved(paper.repeat(2, axis=0).repeat(2, axis=1), "PDF")
  np.testing.assert_array_equal(
    opened(CONVERSIONS["bilevel"](pdf, width=420, height=300, page=1)), paper
  )


def test_a_digest_ignores_the_encoding_but_not_a_pixel():
  pixels = samples.handwriting().page.gray.copy()
  wanted = digests.digest("pixels", saved(pixels))
  assert digests.has_digest(saved(pixels, compress_level=0), wanted)
  assert not digests.has_digest(saved(pixels.reshape(420, 300)), wanted)
  pixels[5, 5] ^= 1
  assert not digests.has_digest(saved(pixels), wanted)


def test_a_likeness_survives_jpeg_but_not_another_page_or_size():
  one, other = (saved(samples.handwriting(seed, "gray").page.gray) for seed in (0, 1))
  wanted = digests.likeness(one)

  def alike(content, width=420):
    jpeg = CONVERSIONS["jpeg"](content, width=width, height=300, channels=1, quality=82)
    return digests.has_likeness(jpeg, wanted)

  assert alike(one) and not alike(other) and not alike(one, width=419)
