"""usage: staffjax synth --out=DIR [--count=N] [--seed=N]

Generates a dataset: images/, exact labels/ and the centre lines in staves/. A seed and a page
number fix a page. Training does not need this: recipes generate their own pages.

  staffjax synth --out=made --count=20 --kinds=piano,manuscript --looks=colour
"""

import pathlib
from collections.abc import Sequence

from absl import flags as absl_flags

from staffjax._src.system.errors import UsageError


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_string("out", None, "The dataset's folder.", flag_values=flags)
  absl_flags.DEFINE_integer("count", 10, "Pages to write.", lower_bound=1, flag_values=flags)
  absl_flags.DEFINE_integer(
    "seed",
    1,
    "Picks the series of pages. Recipes train on series 0.",
    lower_bound=0,
    flag_values=flags,
  )
  for name, default, text in (
    (
      "kinds",
      [],
      "From piano, vocal, orchestral, melody, tablature, mensural, square, percussion, runs, "
      "ledgers, ties, handwriting, manuscript, one_line_chant, staffless, decoys and no_staff; "
      "borrowed, which needs --symbols; and verovio, musescore, lilypond and score (any of the "
      "three that is installed), which need --scores. Unset: a mix, or score with --scores.",
    ),
    ("looks", ["bilevel", "gray", "colour"], "From clean, bilevel, gray and colour."),
    ("spacing", ["12", "32"], "The staff spacing in pixels, or the least and greatest."),
    ("size", [], "Width and height in pixels, before warping. Unset: about 100 spacings wide."),
    ("symbols", [], "Datasets whose real symbols are laid over new staves."),
  ):
    absl_flags.DEFINE_list(name, default, text, flag_values=flags)
  for name, text in {
    "scores": "A folder of MusicXML files to engrave.",
    "paper": "A folder of pictures of blank paper.",
    "deformation": "One CVC-MUSCIMA deformation, such as kanungo, in place of the random ones.",
  }.items():
    absl_flags.DEFINE_string(name, None, text, flag_values=flags)


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if arguments or not flags.out:
    raise UsageError("give the folder to write as --out=DIR.")
  from staffjax._src.data.synthesis.damage import LOOKS, read_papers
  from staffjax._src.data.synthesis.dataset import damaged_page, write_labelled
  from staffjax._src.data.synthesis.deformations import DEFORMATIONS
  from staffjax._src.data.synthesis.generator import USUAL_MIX, Generator
  from staffjax._src.training.monitor import tracked

  _choose("looks", flags.looks or [""], LOOKS)
  _choose("deformation", [flags.deformation] if flags.deformation else [], list(DEFORMATIONS))
  if "borrowed" in flags.kinds and not flags.symbols:
    raise UsageError("the kind borrowed needs real symbols. Give --symbols=DIR.")
  spacing = _numbers("spacing", flags.spacing, 6, 100)
  size = _numbers("size", flags.size, 25 * max(spacing), 16000) if flags.size else None
  mix = (*USUAL_MIX, *["borrowed"] * 6 * bool(flags.symbols))
  generator = Generator(
    seed=flags.seed,
    kinds=flags.kinds or (["score"] if flags.scores else mix),
    scores=flags.scores or "",
    symbols=flags.symbols,
    spacing=(min(spacing), max(spacing)),
    size=size and (round(size[1]), round(size[0])),
  )
  papers = read_papers(flags.paper or "")
  for number in tracked(range(flags.count), "Generating pages"):
    page = damaged_page(generator, number, flags.looks, papers, flags.deformation or "")
    write_labelled(page, pathlib.Path(flags.out), f"s{flags.seed}-{number:05}")
  print(f"Wrote {flags.count} labelled page(s) to {flags.out}.")
  return 0


def _choose(flag: str, given: Sequence[str], known: Sequence[str]) -> None:
  for name in given:
    if name not in known:
      raise UsageError(f"--{flag}: {name!r} is unknown. Choose from {', '.join(known)}.")


def _numbers(flag: str, given: Sequence[str], least: float, most: float) -> tuple[float, float]:
  try:
    numbers = [float(text) for text in given]
  except ValueError:
    numbers = []
  if len(numbers) not in (1, 2) or not all(least <= number <= most for number in numbers):
    raise UsageError(f"--{flag}: give one or two numbers from {least:g} to {most:g}, with a comma.")
  return numbers[0], numbers[-1]
