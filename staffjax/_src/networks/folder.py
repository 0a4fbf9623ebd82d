"""A model on disk: `card.json` and `weights.safetensors`. Neither can hold code."""

import dataclasses
import hashlib
import json
import pathlib
from typing import Any

import numpy as np
import safetensors.numpy

from staffjax._src.networks.architectures import Architecture, Labeller
from staffjax._src.networks.kinds import settings_class
from staffjax._src.system import settings
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.system.files import atomic_write, read_json, write_json

FORMAT_VERSION = 4
# Version 2 added the kind "own", and version 3 more kinds and the name of the finder.
CARD, WEIGHTS = "card.json", "weights.safetensors"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reading:
  """How a page is shown to a network, and how its answer is read.

  Attributes:
    spacing: The least and greatest staff spacing the network knows. Other pages are scaled into
      this range, and steep ones turned. Empty: every page is taken as it is.
    usual_spacing: Assumed for pages whose spacing cannot be measured; 0 leaves them unscaled.
    threshold: For networks with one output, the probability above which a pixel is symbol: on
      bilevel pages, and on others.
    finder: The staff finder: "finder", "finder_open", or a folder. Empty: by the model's terms.
  """

  spacing: tuple[float, ...] = (11.0, 36.0)
  usual_spacing: float = 0.0
  threshold: tuple[float, ...] = (0.5, 0.5)
  finder: str = ""

  def __post_init__(self) -> None:
    if self.spacing and not (len(self.spacing) == 2 and 4 <= self.spacing[0] <= self.spacing[1]):
      raise ValueError("spacing must be empty, or a least and a greatest value of 4 or more")
    if len(self.threshold) != 2 or not all(0 < t < 1 for t in self.threshold):
      raise ValueError("threshold must be two values between 0 and 1")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Model:
  """A network's settings and weights.

  Attributes:
    about: The rest of the card: the command and data that trained it, their terms, its scores.
    source: Where it was read from, for messages.
  """

  architecture: Architecture
  classes: tuple[str, ...]
  weights: dict[str, np.ndarray]
  reading: Reading = Reading()
  about: dict[str, Any] = dataclasses.field(default_factory=dict)
  source: str = "model"

  @property
  def labeller(self) -> Labeller:
    """The architecture, where only one that labels pixels will do."""
    if not isinstance(self.architecture, Labeller):
      kind = self.architecture.kind
      raise UsageError(f"{self.source}: a {kind} network labels no pixels. Name a labeller.")
    return self.architecture

  def describe(self) -> dict[str, Any]:
    """The part of the card that decides results."""
    # In the first version that can hold it, so that its digest stays the same.
    version, fields = self.architecture.for_card(3 if self.reading.finder else 1)
    return {
      "format_version": version,
      "architecture": {"kind": self.architecture.kind, **fields},
      "classes": list(self.classes),
      "reading": {k: v for k, v in dataclasses.asdict(self.reading).items() if v != ""},
    }

  def digest(self) -> str:
    digest = hashlib.sha256(json.dumps(self.describe()).encode())
    for name in sorted(self.weights):
      digest.update(self.weights[name].tobytes())
    return digest.hexdigest()[:16]


def shipped_folder(name: str) -> pathlib.Path:
  package = pathlib.Path(__file__).parents[2]
  in_wheel = package / "_checkpoints"
  return (in_wheel if in_wheel.is_dir() else package.parent / "checkpoints") / name


def write_model(model: Model, folder: pathlib.Path) -> None:
  weights = {name: np.ascontiguousarray(array) for name, array in model.weights.items()}
  with atomic_write(folder / WEIGHTS) as file:
    file.write(safetensors.numpy.save(weights))
  write_json(folder / CARD, {**model.describe(), **model.about})


def read_model(folder: pathlib.Path) -> Model:
  path = folder / CARD
  if not path.is_file():
    raise UsageError(
      f"{folder}: no {CARD} here. Give a model folder, or a workdir that has passed its first "
      "validation."
    )
  try:
    card = read_json(path)
  except InputError as error:
    raise UsageError(str(error)) from error
  version = card.pop("format_version", None)
  if version not in range(1, FORMAT_VERSION + 1):
    raise UsageError(
      f"{path}: its format version is {version}, and this staffjax reads up to "
      f"{FORMAT_VERSION}. Upgrade staffjax."
    )
  try:
    fields = dict(card.pop("architecture"))
    architecture = settings.from_json(settings_class(fields.pop("kind")), fields)
    reading = settings.from_json(Reading, card.pop("reading"))
    classes = settings.from_json(tuple[str, ...], card.pop("classes"))
    if isinstance(architecture, Labeller) and not 3 <= len(classes) < 255:
      raise ValueError("classes needs from 3 to 254 names")
  except (KeyError, TypeError, ValueError) as error:
    raise UsageError(
      f"{path}: a missing or wrong entry ({error}). Restore the card that training wrote."
    ) from error
  try:
    weights = safetensors.numpy.load((folder / WEIGHTS).read_bytes())
  except (OSError, safetensors.SafetensorError) as error:
    raise UsageError(f"{folder / WEIGHTS}: unreadable ({error}). Copy the model again.") from error
  return Model(
    architecture=architecture,
    classes=classes,
    weights=weights,
    reading=reading,
    about=card,
    source=str(folder),
  )
