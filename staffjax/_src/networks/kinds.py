"""The classes that serve each kind of network. They are imported when first asked for.

So reading a card needs no Flax, and nothing else needs to know of the kinds in `legacy`.
"""

import pkgutil
from typing import Any

from staffjax._src.networks.architectures import Architecture

_TILED = "pipeline.program:Program"
# A kind's settings, its Flax module, and for a labeller its page program.
_KINDS = {
  "finder": ("networks.architectures:Finder", "networks.finder:Finder"),
  "scale": ("networks.architectures:Scale", "networks.scale:Scale"),
  "line_ink": (
    "networks.architectures:LineInk",
    "networks.line_ink:LineInk",
    "pipeline.line_ink:LineInkProgram",
  ),
  "outline": ("networks.architectures:Outline", "networks.outline:Outline"),
  "sae": ("networks.architectures:Sae", "networks.sae:Sae", _TILED),
  "unet": ("networks.architectures:UNet", "networks.unet:UNet", _TILED),
  "pixel_cnn": ("networks.architectures:PixelCnn", "networks.pixel_cnn:PixelCnn", _TILED),
  "own": ("networks.architectures:Own", "networks.own:Own", _TILED),
  "cascade": ("legacy.architectures:Cascade", "legacy.cascade:Cascade", "legacy.program:Cascade"),
  "compact": ("legacy.architectures:Compact", "legacy.compact:Compact", "legacy.program:Compact"),
}


def settings_class(kind: str) -> type[Architecture]:
  """Raises KeyError for an unknown kind."""
  return _imported(_KINDS[kind][0])


def network_class(kind: str) -> Any:
  return _imported(_KINDS[kind][1])


def program_class(kind: str) -> Any:
  return _imported(_KINDS[kind][2])


def _imported(name: str) -> Any:
  return pkgutil.resolve_name(f"staffjax._src.{name}")
