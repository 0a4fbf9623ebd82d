"""How many hard pages pass, kind by kind?

  python -m benchmarks.hard_pages --method=default [--pages=5]

A page passes if its staves have the right numbers of lines, at most 5% of the staff is left over 2
pixels from a symbol, and at most 1.5% of the symbols' ink is lost by over a pixel.
"""

from collections.abc import Sequence

from absl import app, flags

from benchmarks.hard_kinds import KINDS, LOOKS, faults, hard_page
from staffjax._src.pipeline.registry import load_method

_METHOD = flags.DEFINE_string("method", "default", "A method's name or a model folder.")
_PAGES = flags.DEFINE_integer("pages", 5, "Pages of each kind and look.", lower_bound=1)
_SEED = flags.DEFINE_integer("seed", 9000, "The first page's seed. Tuning used seeds under 100.")
_VERBOSE = flags.DEFINE_bool("faults", False, "Also list what is wrong with each page that fails.")


def main(argv: Sequence[str]) -> None:
  method, failures = load_method(_METHOD.value), []
  print(f"| Pages that pass, of {_PAGES.value} | {' | '.join(LOOKS)} |\n| --- | --- | --- |")
  for kind in KINDS:
    passed = dict.fromkeys(LOOKS, 0)
    for look in LOOKS:
      for seed in range(_SEED.value, _SEED.value + _PAGES.value):
        truth = hard_page(kind, look, seed)
        found = faults(method.separate(truth.page), truth)
        passed[look] += not found
        failures += [f"{kind}, {look}, seed {seed}: {fault}" for fault in found]
    print(f"| {kind} | {' | '.join(map(str, passed.values()))} |", flush=True)
  if _VERBOSE.value:
    print("", *failures, sep="\n")


if __name__ == "__main__":
  app.run(main)
