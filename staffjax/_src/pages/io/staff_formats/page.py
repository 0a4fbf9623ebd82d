"""PAGE XML 2019: one music region for each staff."""

import datetime
from xml.etree.ElementTree import Element

import numpy as np

from staffjax._src.pages.io.names import printable
from staffjax._src.pages.io.staff_formats.markup import add, serialise
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.geometry import nominal_spacing, outline
from staffjax._src.system.version import VERSION

NAMESPACE = "http://schema.primaresearch.org/PAGE/gts/pagecontent/2019-07-15"


def encode(result: MethodResult, image: str | None = None) -> bytes:
  """`image` is the file name of the page's picture, if that is not the input itself."""
  height, width = result.labels.shape
  root = Element("PcGts", xmlns=NAMESPACE)
  metadata = add(root, "Metadata")
  add(metadata, "Creator", f"staffjax {VERSION}")
  now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
  add(metadata, "Created", now)
  add(metadata, "LastChange", now)
  add(metadata, "Comments", f"method: {printable(result.method)}")

  name = printable(image or result._page.name)
  page = add(root, "Page", imageFilename=name, imageWidth=width, imageHeight=height)
  if dpi := result._page.dpi:
    page.attrib.update(
      imageXResolution=f"{dpi[0]:g}", imageYResolution=f"{dpi[1]:g}", imageResolutionUnit="PPI"
    )
  staves = result.staves
  if staves:  # The schema forbids an empty group.
    order = add(add(page, "ReadingOrder"), "OrderedGroup", id="staves")
    for index in range(len(staves)):
      add(order, "RegionRefIndexed", index=index, regionRef=f"s{index + 1}")
  for number, staff in enumerate(staves, 1):
    region = add(
      page,
      "MusicRegion",
      id=f"s{number}",
      # PAGE states the clockwise turn that would level the region.
      orientation=f"{0.0 - round(staff.angle, 2):g}",
      custom=f"staff {{lines:{len(staff.lines)}; spacing:{staff.spacing:.2f}; "
      f"thickness:{staff.thickness:.2f};}}",
    )
    margin = max(1.0, staff.thickness / 2) if staff.spacing else nominal_spacing(staff)
    points = np.rint(outline(staff, margin)).clip(0, (width - 1, height - 1)).astype(int)
    add(region, "Coords", points=" ".join(f"{x},{y}" for x, y in points))
  return serialise(root)
