"""The rule by which a hard page passes or fails."""

import numpy as np

from staffjax._src.data.datasets.example import Expectation
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask
from staffjax._src.pages.result import MethodResult
from staffjax._src.training.evaluation.damage import grown, line_left


def faults(result: MethodResult, truth: label.Labels, expected: Expectation) -> tuple[str, ...]:
  """What is wrong with a result, in words. Empty if the page passes."""
  kept, symbols = result.symbols, (truth >= label.SYMBOL) & (truth != label.UNLABELLED)
  missed = ~grown(kept, 1)
  found, true = sorted(len(staff.lines) for staff in result.staves), sorted(expected.lines)
  left = line_left(result.labels, truth) or 0
  lost = _percent(symbols & missed, symbols)
  stray = _percent(kept & ~grown(truth != label.BACKGROUND, 3), symbols)
  gone = 0 if expected.keep is None else _percent(expected.keep & missed, expected.keep)
  present = {
    f"staves of {found} lines, not {true}": found != true,
    f"{left:.0f}% of the staff left": left > 5,
    f"{lost:.1f}% of the symbols lost": lost > 1.5,
    f"paper kept on {stray:.0f}% of the symbols' area": stray > 10,
    f"{gone:.0f}% of the ink that must stay lost": gone > 3,
  }
  return tuple(fault for fault, is_there in present.items() if is_there)


def _percent(part: Mask, whole: Mask) -> float:
  return 100 * int(np.count_nonzero(part)) / max(int(np.count_nonzero(whole)), 1)
