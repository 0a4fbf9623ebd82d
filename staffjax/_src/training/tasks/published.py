"""The papers' recipes. A plain name is the published size; `_narrow` is what ships."""

import dataclasses

from staffjax._src.networks.architectures import (
  PixelCnn,
  Sae,
  UNet,
)
from staffjax._src.networks.folder import Model, Reading
from staffjax._src.training.plans import (
  CHANT,
  GENERAL,
  NON_COMMERCIAL,
  UNCLEAR,
  Plan,
  Stage,
)
from staffjax._src.training.recipe import Optimiser, Recipe, Validation
from staffjax._src.training.tasks.labeller import Loss
from staffjax._src.training.tasks.mixture import Patches, Weights, weighted

replace = dataclasses.replace

CHANT_READING = Reading(spacing=(16.0, 20.0))
CHANT_PATCHES = Patches(
  generated=300,
  borrowed=60,
  kinds=(*["manuscript"] * 6, "square", "square", "mensural", "vocal"),
  weights=Weights(gray=0.35, generated=0.53, written=0.12),
  spacing=(13.0, 25.0),
  bilevel_share=0.06,
  gentle=True,
  even_classes=True,
)

# As published: pages are taken as they are, at a constant rate, with the loss on every pixel.
_AS_IS = Patches(pages="bilevel", spacing=(), augment=False, weights=Weights(bilevel=1.0, gray=1.0))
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
  patches=replace(_AS_IS, pages="any", size=41, balanced=True, gentle=True),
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
    size=128,
    generated=700,
    borrowed=120,
    spacing=(14.0, 35.0),
    weights=Weights(bilevel=0.6, gray=0.04, generated=0.3, written=0.06),
  ),
  loss=Loss(),
  optimiser=Optimiser(rate=5e-3),
  validation=Validation(every=2000, generated=4),
  steps=3000,
)
# The paper's network, taught as the narrow ones are. It takes an H100 five minutes, and a fast core
# 17 hours. A few gray patches keep it from giving nonsense on a gray page.
SAE_PUBLISHED = replace(
  SAE_NARROW,
  name="sae_published",
  network=Sae(),
  reading=Reading(spacing=(16.0, 34.0)),
  patches=Patches(
    size=160,
    weights=Weights(bilevel=0.7, gray=0.02, generated=0.18, written=0.1),
    generated=300,
    borrowed=120,
    spacing=(15.0, 35.0),
    bilevel_share=0.7,
    junctions=0.25,
  ),
  optimiser=Optimiser(rate=2e-3, warmup=200, decay=0.8, average=300),
  validation=Validation(every=36000),
  steps=36000,
  batch=32,
  save_every=4000,
  log_every=200,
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
  reading=CHANT_READING,
  patches=replace(CHANT_PATCHES, size=88),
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
    *(SAE, _for_gray(SAE), SAE_NARROW, SAE_PUBLISHED),
    *(GAN, _for_gray(GAN), GAN_NARROW),
    *(UNET, _for_gray(UNET), UNET_NARROW),
    *(PIXEL_CNN, PIXEL_CNN_NARROW),
  )
}

# The narrow networks cannot hold all that their first stage shows them. Later ones keep to fewer
# staff sizes, on larger patches.
_NARROWED = {
  "seed": "1",
  "steps": "2500",
  "validation.every": "2500",
  "optimiser.rate": "0.003",
  "batch": "4",
  "patches.size": "192",
  **weighted(bilevel=0.72, gray=0.02, generated=0.2, written=0.06),
  "patches.bilevel_share": "0.65",
  "patches.spacing": "20,33",
  "reading.spacing": "21,32",
}
_LAST_SAE = {
  "seed": "2",
  "steps": "4000",
  "validation.every": "4000",
  "patches.generated": "200",
  "reading.threshold": "0.3,0.5",
}


def _at_the_papers_threshold(model: Model, start: Model) -> Model:
  """On bilevel pages. It damages half as many of the validation pages' symbols as 0.5 does."""
  return replace(model, reading=replace(model.reading, threshold=(0.3, 0.5)))


PLANS = {
  "sae_narrow": Plan(
    model="sae",
    sources=GENERAL,
    terms=NON_COMMERCIAL,
    stages=(Stage({}), Stage(_NARROWED), Stage(_NARROWED | _LAST_SAE)),
  ),
  "sae_published": Plan(
    model="sae_published",
    sources=GENERAL,
    terms=NON_COMMERCIAL,
    stages=(Stage({}),),
    finish=_at_the_papers_threshold,
  ),
  "unet_narrow": Plan(
    model="unet", sources=GENERAL, terms=NON_COMMERCIAL, stages=(Stage({}), Stage(_NARROWED))
  ),
  "gan_narrow": Plan(
    model="gan",
    sources=GENERAL,
    terms=NON_COMMERCIAL,
    stages=(Stage({}, "unet_narrow"), Stage(_NARROWED)),
  ),
  "pixel_cnn_narrow": Plan(model="pixel_cnn", sources=CHANT, terms=UNCLEAR, stages=(Stage({}),)),
}
