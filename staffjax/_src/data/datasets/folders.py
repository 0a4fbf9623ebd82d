"""Finding a dataset's files."""

import pathlib

from staffjax._src.system.errors import InputError

_PICTURES = {
  ".bmp", ".gif", ".heic", ".heif", ".jp2", ".jpeg", ".jpg", ".pbm", ".pgm", ".png", ".pnm",
  ".ppm", ".tif", ".tiff", ".webp",
}  # fmt: skip


def is_picture(name: str) -> bool:
  path = pathlib.PurePath(name)
  return path.suffix.lower() in _PICTURES and not path.name.startswith(".")


def image_files(folder: pathlib.Path) -> list[pathlib.Path]:
  return sorted(p for p in folder.glob("*") if is_picture(p.name) and p.is_file())


def by_stem(folder: pathlib.Path) -> dict[str, pathlib.Path]:
  """The pictures in `folder`; none if it does not exist."""
  found: dict[str, pathlib.Path] = {}
  for path in image_files(folder):
    if path.stem in found:
      raise InputError(f"{path}: {found[path.stem].name} has the same stem. Keep one of the two.")
    found[path.stem] = path
  return found
