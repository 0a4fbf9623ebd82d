"""From the bytes of source files to the bytes of a set's file.

Every detail here is fixed by the digests: change one, and the sets no longer build.
"""

import contextlib
import io
import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PIL import Image

from staffjax._src.data.datasets import hispamus, muscima_pp, ommr4all
from staffjax._src.data.datasets.boxes import boxes_to_json
from staffjax._src.data.datasets.masks import open_picture
from staffjax._src.pages import labels as label
from staffjax._src.pages.io import png
from staffjax._src.pages.page import Mask

_MUSCIMA_MARGIN = 120
_MUSCIMA_STEP = 50  # inked columns from one point of a line to the next


def _copy(content: bytes) -> bytes:
  return content


def _muscima_image(xml: bytes) -> bytes:
  return png.encode_mask(muscima_pp.paint(muscima_pp.read_nodes(xml), _MUSCIMA_MARGIN) > 0)


def _muscima_labels(xml: bytes) -> bytes:
  return png.encode_labels(muscima_pp.paint(muscima_pp.read_nodes(xml), _MUSCIMA_MARGIN))


def _muscima_staves(xml: bytes) -> bytes:
  nodes = muscima_pp.read_nodes(xml)
  lines = []
  for node in sorted((n for n in nodes if n.kind == "staffLine"), key=lambda n: n.top):
    mask = node.mask()
    inked = np.flatnonzero(mask.any(axis=0))
    columns = np.union1d(inked[::_MUSCIMA_STEP], inked[-1:]).tolist()
    rows = [node.top + float(np.flatnonzero(mask[:, x]).mean()) for x in columns]
    lines.append([[node.left + x, round(y, 1)] for x, y in zip(columns, rows, strict=True)])
  height, width = muscima_pp.page_shape(nodes, _MUSCIMA_MARGIN)
  return _staves_file([lines[top : top + 5] for top in range(0, len(lines), 5)], width, height)


def _ommr4all_staves(pcgts: bytes, *, width: int, height: int) -> bytes:
  found = ommr4all.staff_lines(json.loads(pcgts)["page"], height)
  rounded = [[[[round(x, 2), round(y, 2)] for x, y in line] for line in lines] for lines in found]
  return _staves_file(rounded, width, height)


def _staves_file(staves: Sequence[Any], width: int, height: int) -> bytes:
  content = {"width": width, "height": height, "staves": [{"lines": lines} for lines in staves]}
  return json.dumps(content).encode()


def _hispamus_boxes(
  photograph: bytes, annotation: bytes, *, width: int, height: int, percent: int
) -> bytes:
  gray = _open(photograph).convert("L").resize((width, height), Image.Resampling.LANCZOS)
  staves = hispamus.labelled_staves(json.loads(annotation), np.asarray(gray), percent / 100)
  return json.dumps(boxes_to_json(staves)).encode()


def _labels_from_symbols(page: bytes, symbols: bytes) -> bytes:
  ink = _ink(_open(page))
  return png.encode_labels(ink.astype(np.uint8) + (ink & _ink(_open(symbols))))


def _labels_from_ink(mask: bytes) -> bytes:
  return png.encode_labels(np.where(_ink(_open(mask)), label.SYMBOL, 0).astype(np.uint8))


def _labels_from_layers(symbols: bytes, staff: bytes, text: bytes, *, alpha: int) -> bytes:
  masks = [_painted(layer, alpha) for layer in (symbols, staff, text)]
  labels = np.select(masks, [label.SYMBOL, label.STAFF, label.TEXT])
  return png.encode_labels(labels.astype(np.uint8))


def _layer(layer: bytes, *, alpha: int) -> bytes:
  return png.encode_mask(_painted(layer, alpha))


def _painted(layer: bytes, alpha: int) -> Mask:
  """Where a Pixel.js layer is at least that opaque."""
  return np.asarray(_open(layer).convert("RGBA").getchannel("A")) >= alpha


def _bilevel(content: bytes, *, width: int, height: int, page: int = 0) -> bytes:
  gray = _open(content, page).convert("L").resize((width, height), Image.Resampling.BOX)
  return png.encode_mask(_ink(gray))


def _jpeg(
  content: bytes, *, width: int, height: int, channels: int, quality: int, page: int = 0
) -> bytes:
  picture, file = _open(content, page), io.BytesIO()
  if picture.has_transparency_data:
    white = Image.new("RGBA", picture.size, "white")
    picture = Image.alpha_composite(white, picture.convert("RGBA"))
  picture = picture.convert("L" if channels == 1 else "RGB")
  picture.resize((width, height), Image.Resampling.LANCZOS).save(file, "JPEG", quality=quality)
  return file.getvalue()


def _embedded_jpeg(pdf: bytes, *, page: int) -> bytes:
  return _from_scan(pdf, page, lambda scan: bytes(scan.get_data(decode_simple=True)))


def _open(content: bytes, page: int = 0) -> Image.Image:
  """A picture, or the scan on a PDF's `page`."""
  if page:
    return _from_scan(content, page, lambda scan: scan.get_bitmap().to_pil().copy())
  return open_picture(io.BytesIO(content), "the source")


def _from_scan(pdf: bytes, page: int, take: Callable[[Any], Any]) -> Any:
  """Calls `take` with the largest picture on a page, counted from 1."""
  import pypdfium2 as pdfium

  try:
    with contextlib.closing(pdfium.PdfDocument(pdf)) as document:
      pictures = document[page - 1].get_objects(filter=[pdfium.raw.FPDF_PAGEOBJ_IMAGE])
      return take(max(pictures, key=lambda picture: np.prod(picture.get_px_size())))
  except pdfium.PdfiumError as error:
    raise ValueError(f"page {page} of the PDF cannot be read") from error


def _ink(picture: Image.Image) -> Mask:
  """The rarer of black and white: sources store pages both ways."""
  dark = np.asarray(picture.convert("L")) < 128
  return dark if dark.mean() < 0.5 else ~dark


CONVERSIONS: dict[str, Callable[..., bytes]] = {
  "copy": _copy,
  "muscima_image": _muscima_image,
  "muscima_labels": _muscima_labels,
  "muscima_staves": _muscima_staves,
  "ommr4all_staves": _ommr4all_staves,
  "hispamus_boxes": _hispamus_boxes,
  "labels_from_symbols": _labels_from_symbols,
  "labels_from_ink": _labels_from_ink,
  "labels_from_layers": _labels_from_layers,
  "layer": _layer,
  "bilevel": _bilevel,
  "jpeg": _jpeg,
  "embedded_jpeg": _embedded_jpeg,
}
