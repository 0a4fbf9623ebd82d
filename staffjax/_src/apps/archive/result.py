"""The public result: a method's result with a name, which can save and show itself."""

import dataclasses
import functools
import os
import pathlib
import tempfile
from collections.abc import Iterable

from staffjax._src.pages.io import outputs
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.straightening.strip import StripSettings, Unit
from staffjax._src.system import arguments
from staffjax._src.system.errors import StaffjaxError
from staffjax._src.system.files import Path, without_extension


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Result(MethodResult):
  __doc__ = MethodResult.__doc__

  _name: str | None = dataclasses.field(default=None, repr=False)
  # Whether other tools can open the input as the picture of this page.
  _is_image_file: bool = dataclasses.field(default=False, repr=False)

  @property
  def name(self) -> str:
    """The stem of its outputs, such as "box-1/book.p0003". It is "page" for a lone array."""
    return self._name or without_extension(self._page.name)

  def save(
    self,
    out: Path,
    write: str | Iterable[str] = "symbols",
    *,
    name: str | None = None,
    strip_per: Unit = StripSettings.per,
    strip_spacing: float = StripSettings.spacing,
    strip_margin: float = StripSettings.margin,
    strip_lines: bool = StripSettings.lines,
    strip_height: int | None = None,
    strip_digits: int = 1,
  ) -> dict[str, list[str]]:
    """Writes the files that `staffjax remove` would, each whole or not at all, but no manifest.

    The other arguments that begin with `strip_` are those of `strips`.

    Args:
      out: A folder, or a bucket's address.
      write: The kinds of output, or "all".
      name: The files' stem, in place of the result's own.
      strip_digits: Pad the strips' numbers with zeros to this length, so that their names sort.

    Returns:
      The paths of each kind's files.

    Raises:
      StaffjaxError: An argument is wrong, or a file cannot be written.
    """
    from staffjax._src.apps.archive.running.publishing import drop_surplus
    from staffjax._src.apps.archive.stores.opening import open_store

    options = outputs.checked_options(
      strip_per, strip_spacing, strip_margin, strip_lines, strip_height, strip_digits
    )
    options = dataclasses.replace(options, own_image=not self._is_image_file)
    kinds = outputs.check_kinds(write, probabilities=self.probabilities is not None)
    store = open_store(arguments.output_folder(out))
    stem = self.name if name is None else arguments.path("name", name, "the stem of a file's name")
    if os.path.isabs(stem) or any(part in ("", ".", "..") for part in stem.split("/")):  # noqa: PTH117
      raise arguments.wrong("name", stem, "a name that lies within the output folder")
    files = functools.partial(outputs.write_outputs, self, kinds=kinds, options=options)
    try:
      with tempfile.TemporaryDirectory(prefix="staffjax-") as staging:
        written = store.publish(stem, files, pathlib.Path(staging))
      drop_surplus(store, stem, written, options, {})
    except OSError as error:
      raise StaffjaxError(
        f"{printable(f'{store.address}/{stem}')}: it cannot be written "
        f"({error.strerror or error}). Check the name, the permissions and the free space."
      ) from error
    return {kind: [f"{store.address}/{f['path']}" for f in written[kind]] for kind in written}

  def _repr_png_(self) -> bytes:
    return outputs.encode_preview(self)


def named(result: MethodResult, name: str, *, is_image_file: bool = False) -> Result:
  fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
  fields.update(_name=name, _is_image_file=is_image_file)
  return Result(**fields)
