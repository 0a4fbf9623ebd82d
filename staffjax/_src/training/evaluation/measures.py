"""Every measure's heading, unit and direction, in the order that tables show them."""

from typing import Literal, NamedTuple


class Measure(NamedTuple):
  """How to read a figure.

  Attributes:
    better: The direction in which it improves. None for one that only describes.
    unit: A "percent", a "ratio" of two counts, or a "count" that a set adds up.
  """

  heading: str
  better: Literal["higher", "lower"] | None
  unit: Literal["percent", "ratio", "count"] = "percent"


MEASURES = {
  "passed": Measure("pages that pass", "higher"),
  "notes_opened": Measure("white notes opened", "lower"),
  "line_left_unboxed": Measure("line left outside boxes", "lower"),
  "specks": Measure("specks a staff", "lower", "ratio"),
  "staves_found": Measure("staves found", "higher"),
  "false_staves": Measure("false staves", "lower", "count"),
  "pitch_right": Measure("pitch right", "higher"),
  "damaged": Measure("damaged", "lower"),
  "cut": Measure("cut", "lower"),
  "opened": Measure("opened", "lower"),
  "joined": Measure("joined", "lower"),
  "line_left": Measure("line left", "lower"),
  "bare_line_left": Measure("bare line left", "lower"),
  "clear_symbols_taken": Measure("clear symbols taken", "lower"),
  "symbol_precision": Measure("symbol P", "higher"),
  "symbol_recall": Measure("symbol R", "higher"),
  "symbol_f": Measure("symbol F", "higher"),
  "staff_precision": Measure("staff P", "higher"),
  "staff_recall": Measure("staff R", "higher"),
  "staff_f": Measure("staff F", "higher"),
  "ink_f": Measure("ink F", "higher"),
  "error_rate": Measure("error rate", "lower"),
  "macro_f1": Measure("macro F1", "higher"),
  "line_f1": Measure("line F1", "higher"),
  "damaged_in_places": Measure("damaged, in a place", None),
  "opened_in_places": Measure("opened notes, in a place", None),
  "places_area": Measure("area of places", None),
}
