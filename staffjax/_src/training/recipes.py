"""The named recipes. A plain paper's name is its published size; `_narrow` is what ships."""

import dataclasses

from staffjax._src.data.synthesis.generator import LAYOUT_MIX, PEN_MIX, WIDE_MIX
from staffjax._src.legacy.architectures import Cascade, Compact
from staffjax._src.networks.architectures import Finder, PixelCnn, Sae, Scale, UNet
from staffjax._src.networks.folder import Reading
from staffjax._src.pages import labels as label
from staffjax._src.system import settings
from staffjax._src.system.errors import UsageError
from staffjax._src.training.recipe import Loss, Optimiser, Patches, Recipe, Validation

replace = dataclasses.replace

COMPACT = Compact(
  widths=(24, 40, 64),
  decoder=(0, 1),
  context=16,
  hidden=(64, 64),
  junction=(192, 160, 160),
  sure=0.02,
)
# The shipped cascades take their perceptrons from compact networks that these two recipes train.
COMPACT_OPEN = Recipe(
  name="compact_open",
  network=COMPACT,
  patches=Patches(
    shares=(0.0, 0.0, 0.37, 0.15, 0.48),
    generated=1200,
    written=150,
    engraved=600,
    engravers=(*["musescore"] * 4, *["lilypond"] * 4, "verovio", "verovio"),
    kinds=WIDE_MIX,
    junctions=0.5,
    coarse=0.12,
  ),
  loss=Loss(
    cells=0.125, gate_weight=1.0, spine_weight=3.0, hidden_spine_weight=8.0, gap_weight=2.0
  ),
  optimiser=Optimiser(average=500),
  validation=Validation(every=2500, generated=8, engraved=9, measure="wholeness"),
  steps=20000,
  batch=16,
)
COMPACT_DEFAULT = replace(
  COMPACT_OPEN,
  name="compact_default",
  patches=replace(
    COMPACT_OPEN.patches, shares=(0.27, 0.04, 0.2, 0.04, 0.35, 0.1), borrowed=120, written=0
  ),
  seed=1,
)
OPEN = replace(
  COMPACT_OPEN,
  name="open",
  network=Cascade(),
  reading=Reading(finder="finder_open"),
  patches=replace(
    COMPACT_OPEN.patches,
    shares=(0.0, 0.0, 0.27, 0.35, 0.38),
    generated=400,
    written=300,
    written_kinds=PEN_MIX,
    engraved=270,
    bilevel_share=0.45,
    coarse=0.09,
  ),
  loss=replace(
    COMPACT_OPEN.loss,
    edge_weight=0.5,
    cells=0.2,
    junction_cells=0.07,
    gate_weight=0.5,
    hidden_spine_weight=12.0,
    faint_spine_weight=1.7,
    stray_weight=3.0,
  ),
)
DEFAULT = replace(
  OPEN,
  name="default",
  reading=Reading(finder="finder"),
  patches=replace(
    OPEN.patches, shares=(0.24, 0.01, 0.12, 0.11, 0.3, 0.22), borrowed=60, relined=0.35
  ),
  seed=1,
)
# For a book with no labels. Generated pages keep what its scans cannot teach.
ADAPT = replace(
  OPEN,
  name="adapt",
  patches=replace(
    OPEN.patches,
    shares=(0.0, 0.0, 0.1, 0.25, 0.0, 0.65),
    generated=24,
    written=40,
    engraved=0,
    relined=0.6,
  ),
  loss=replace(OPEN.loss, hidden_spine_weight=24.0, bare_weight=2.0),
  optimiser=replace(OPEN.optimiser, rate=8e-4, decay=0.9, average=100),
  validation=replace(OPEN.validation, every=1000, generated=2),
  steps=1000,
)

FINDER_OPEN = Recipe(
  name="finder_open",
  network=Finder(),
  classes=(),
  patches=replace(
    OPEN.patches,
    size=192,
    spacing=(4.2, 11.0),
    shares=(0.0, 0.0, 0.45, 0.4, 0.15),
    generated=400,
    written=500,
    written_kinds=LAYOUT_MIX,
    engraved=270,
  ),
  optimiser=Optimiser(rate=4e-3, average=200, decay=0.5),
  validation=Validation(every=1000, generated=24),
  steps=5000,
)
FINDER = replace(
  FINDER_OPEN,
  name="finder",
  patches=replace(FINDER_OPEN.patches, shares=(0.04, 0.2, 0.24, 0.24, 0.06, 0.22)),
  optimiser=replace(FINDER_OPEN.optimiser, rate=3e-3, decay=0.8),
  seed=1,
)
SCALE = replace(
  FINDER_OPEN,
  name="scale",
  network=Scale(),
  patches=replace(FINDER_OPEN.patches, spacing=(0.9, 30.0), shares=(0.0, 0.0, 0.55, 0.3, 0.15)),
  validation=Validation(every=2000, generated=24),
  steps=2000,
  batch=32,
)

_CHANT_READING = Reading(spacing=(16.0, 20.0))
_CHANT_PATCHES = Patches(
  generated=300,
  borrowed=60,
  kinds=(*["manuscript"] * 6, "square", "square", "mensural", "vocal"),
  shares=(0.0, 0.35, 0.53, 0.12),
  spacing=(13.0, 25.0),
  bilevel_share=0.06,
)
MANUSCRIPT = Recipe(
  name="manuscript",
  network=replace(COMPACT, colour=True),
  classes=label.CLASSES,
  reading=_CHANT_READING,
  patches=_CHANT_PATCHES,
  loss=Loss(edge_weight=0.6, cells=0.35, junction_cells=0.06),
  optimiser=Optimiser(average=300),
  validation=Validation(every=2000, generated=6, measure="macro_f1"),
  steps=8000,
)
FINETUNE = Recipe(
  name="finetune",
  network=MANUSCRIPT.network,
  classes=(),
  adapt=True,
  reading=_CHANT_READING,
  patches=Patches(spacing=(), shares=(1.0, 1.0, 0.0, 0.0), bilevel_share=1.0),
  loss=Loss(edge_weight=1.0, cells=0.4, junction_cells=0.06),
  optimiser=Optimiser(rate=2e-3, decay=0.9, warmup=20),
  validation=Validation(every=400, share=0.1, measure="macro_f1"),
  steps=1200,
)

# As published: pages are taken as they are, at a constant rate, with the loss on every pixel.
_AS_IS = Patches(pages="bilevel", spacing=(), augment=False, shares=(1.0, 1.0, 0.0, 0.0))
_ADADELTA = Optimiser(name="adadelta", rate=1.0, warmup=0, decay=0.0, weight_decay=0.0, clip=0.0)
SAE = Recipe(
  name="sae",
  network=Sae(),
  reading=Reading(spacing=(), threshold=(0.3, 0.1)),
  patches=_AS_IS,
  loss=Loss(ink_only=False),
  optimiser=_ADADELTA,
  validation=Validation(every=0, patience=5, share=0.2),
  epochs=200,
)
UNET = Recipe(
  name="unet",
  network=UNet(),
  reading=Reading(spacing=()),
  patches=_AS_IS,
  loss=Loss(ink_only=False),
  optimiser=replace(_ADADELTA, name="adam", rate=1e-3),
  validation=Validation(every=0, patience=0, share=1 / 7),
  epochs=60,
  patches_per_page=32,
  batch=32,
)
GAN = replace(UNET, name="gan", loss=Loss(ink_only=False, adversarial=True, l2_norm=True))
PIXEL_CNN = Recipe(
  name="pixel_cnn",
  network=PixelCnn(),
  reading=Reading(spacing=()),
  patches=replace(_AS_IS, pages="any", size=41, balanced=True),
  loss=Loss(ink_only=False),
  optimiser=_ADADELTA,
  # An epoch is 30,000 windows of each class.
  validation=Validation(every=2813, patience=5, share=0.1, measure="macro_f1"),
  steps=2813 * 50,
  batch=32,
)

SAE_NARROW = Recipe(
  name="sae_narrow",
  network=Sae(filters=16),
  reading=Reading(spacing=(15.0, 34.0)),
  patches=Patches(
    size=128, generated=700, borrowed=120, spacing=(14.0, 35.0), shares=(0.6, 0.04, 0.3, 0.06)
  ),
  optimiser=Optimiser(rate=5e-3),
  validation=Validation(every=2000, generated=4),
  steps=3000,
)
UNET_NARROW = replace(
  SAE_NARROW, name="unet_narrow", network=UNet(filters=(16, 16, 24, 32, 32, 32)), steps=2000
)
GAN_NARROW = replace(
  UNET_NARROW,
  name="gan_narrow",
  loss=Loss(adversarial=True, pretrain=0.4, discriminator=(8, 8, 16, 16), discriminator_hidden=32),
)
PIXEL_CNN_NARROW = Recipe(
  name="pixel_cnn_narrow",
  network=PixelCnn(filters=16),
  reading=_CHANT_READING,
  patches=replace(_CHANT_PATCHES, size=88),
  loss=Loss(ink_only=False),
  optimiser=Optimiser(rate=5e-3),
  validation=Validation(every=1000, generated=2, measure="macro_f1"),
  steps=1000,
)


def _for_gray(recipe: Recipe) -> Recipe:
  return replace(recipe, name=f"{recipe.name}_gray", patches=replace(recipe.patches, pages="gray"))


RECIPES = {
  recipe.name: recipe
  for recipe in (
    *(DEFAULT, OPEN, MANUSCRIPT, FINETUNE, ADAPT),
    *(FINDER, FINDER_OPEN, SCALE, COMPACT_DEFAULT, COMPACT_OPEN),
    *(SAE, _for_gray(SAE), SAE_NARROW),
    *(GAN, _for_gray(GAN), GAN_NARROW),
    *(UNET, _for_gray(UNET), UNET_NARROW),
    *(PIXEL_CNN, PIXEL_CNN_NARROW),
  )
}


def named_recipe(name: str, changes: dict[str, str] | None = None) -> Recipe:
  if name not in RECIPES:
    raise UsageError(f"unknown recipe {name!r}. Choose from: {', '.join(RECIPES)}.")
  return changed(RECIPES[name], changes or {})


def changed(recipe: Recipe, changes: dict[str, str]) -> Recipe:
  try:
    wanted = settings.override(recipe, changes)
    patches = wanted.patches
    # Asking for few generated pages must not leave hundreds of another mix to be drawn.
    if patches.written_kinds != Patches.written_kinds and "patches.written" not in changes:
      patches = replace(patches, written=min(patches.written, patches.generated))
    return replace(wanted, patches=patches)
  except ValueError as error:
    raise UsageError(f"--config: {error}. --print_config lists the settings.") from error
