"""The two settings that the review's sliders turn, and those that a folder keeps for its book."""

import pathlib
import re
from typing import Annotated

import msgspec

from staffjax._src.system.errors import InputError
from staffjax._src.system.files import read_json, write_json

FILE = "dials.json"
_VERSION = 1


class Dials(msgspec.Struct, frozen=True, kw_only=True):
  """The flags `--ink` and `--min_speck`."""

  ink: Annotated[float, msgspec.Meta(ge=-1e3, le=1e3)] = 0.0
  min_speck: Annotated[float, msgspec.Meta(ge=0, le=1e3)] = 0.0

  @classmethod
  def of_model(cls, fingerprint: str) -> "Dials":
    """The reverse of `dials_text`."""
    return cls(**{k: float(v) for k, v in re.findall(r" (ink|min_speck)=(\S+)", fingerprint)})

  @classmethod
  def of_folder(cls, out: pathlib.Path) -> "Dials":
    content = read_json(out / FILE) if (out / FILE).is_file() else {}
    try:
      if content.get("staffjax_dials", _VERSION) == _VERSION:
        return msgspec.convert(content, cls)
      cause = "it is of a later staffjax"
    except msgspec.ValidationError as error:
      cause = str(error)
    raise InputError(f"{out / FILE}: {cause}. Delete it, and set the sliders again.")

  def keep(self, out: pathlib.Path) -> None:
    write_json(out / FILE, {"staffjax_dials": _VERSION, **msgspec.structs.asdict(self)})

  def __str__(self) -> str:
    return f"--ink={self.ink:g} --min_speck={self.min_speck:g}"


PLAIN = Dials()
