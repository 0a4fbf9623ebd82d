"""How the CSS `transform` in an annotation's stylesheet turns or mirrors its image."""

import math
import re

import numpy as np

_DEGREES = {"deg": 1.0, "": 1.0, "grad": 0.9, "rad": 180 / math.pi, "turn": 360.0}
_NUMBER = re.compile(r"([-+]?(?:\d{1,20}(?:\.\d+)?|\.\d+)(?:e[-+]?\d\d?)?)([a-z%]*)")
_DECLARATION = re.compile(r"(?:-\w+-)?(transform|rotate|scale)")


def orientation(css: str, classes: str) -> tuple[bool, float]:
  """Whether an element of those classes is mirrored, and its clockwise degrees after that."""
  values: dict[str, str] = {}
  for rule in re.sub(r"/\*.*?(\*/|\Z)", "", css, flags=re.S).split("}"):
    selectors, _, declarations = rule.rpartition("{")
    if any(_matches(selector, classes.split()) for selector in selectors.split(",")):
      for declaration in declarations.lower().split(";"):
        name, _, value = declaration.partition(":")
        if known := _DECLARATION.fullmatch(name.strip()):
          values[known[1]] = value
  steps: list[tuple[str, str]] = [
    (name, values[name]) for name in ("rotate", "scale") if name in values
  ]
  steps += [step.partition("(")[::2] for step in values.get("transform", "").split(")")]
  matrix = np.eye(2)
  for function, arguments in steps:
    matrix = matrix @ _matrix(function.strip(), _NUMBER.findall(arguments))
  if not np.isfinite(matrix).all():
    return False, 0
  mirrored = bool(np.linalg.det(matrix) < 0)
  x, y = -matrix[:, 0] if mirrored else matrix[:, 0]
  return mirrored, clockwise(math.degrees(math.atan2(y, x)))


def clockwise(degrees: float) -> float:
  """From 0 up to 360, and an `int` if it is whole."""
  degrees = round(degrees, 2) % 360 if math.isfinite(degrees) else 0
  return int(degrees) if degrees == int(degrees) else degrees


def _matches(selector: str, classes: list[str]) -> bool:
  element = "".join(selector.split()[-1:])
  wanted = element.split(".")[1:]
  return bool(wanted) and set(wanted) <= set(classes)


def _matrix(function: str, arguments: list[tuple[str, str]]) -> np.ndarray:
  """Without the shift, which only places the image on its canvas."""
  numbers = [float(number) for number, _ in arguments]
  if function in ("rotate", "rotatez") and len(numbers) == 1:
    angle = math.radians(numbers[0] * _DEGREES.get(arguments[0][1], 0))
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
  if function in ("scale", "scalex", "scaley") and numbers:
    x, y = numbers[0], numbers[:2][-1]
    return np.diag(np.sign([1 if function == "scaley" else x, 1 if function == "scalex" else y]))
  if function == "matrix" and len(numbers) == 6:
    return np.reshape(numbers[:4], (2, 2)).T
  return np.eye(2)
