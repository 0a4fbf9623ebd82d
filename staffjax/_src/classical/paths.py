"""Best paths from the left of a grid of scores to its right, by dynamic programming."""

import numpy as np
from jaxtyping import Int

# One row of the array for each column of the page, so that a step reads contiguous memory.
Scores = Int[np.ndarray, "columns rows"]
Paths = Int[np.ndarray, "columns paths"]

WALL = -(1 << 24)  # A score that no path accepts.
# The later of two equally good moves wins, so a path stays level when in doubt.
_MOVES = np.array([-2, 2, -1, 1, 0])


def accumulate(scores: Scores, penalty: int) -> tuple[Int[np.ndarray, " rows"], Scores]:
  """The best total that ends in each row, and the moves for `trace_back`.

  A path moves by up to two rows from column to column, and pays `penalty` for each row.
  """
  columns, rows = scores.shape
  moves = np.empty((columns, rows), np.int8)
  # The low three bits of a total name the move behind it, so one maximum finds both.
  gains = scores.astype(np.int32) << 3
  padded = np.full(rows + 4, WALL << 3, np.int32)
  total = padded[2:-2]
  total[:] = gains[0]
  options = [
    (padded[2 + move : 2 + move + rows], np.int32(code - 8 * penalty * abs(move)))
    for code, move in enumerate(_MOVES)
  ]
  level, level_cost = options.pop()
  best, other = np.empty(rows, np.int32), np.empty(rows, np.int32)
  for column in range(1, columns):
    np.add(level, level_cost, out=best)
    for source, cost in options:
      np.maximum(best, np.add(source, cost, out=other), out=best)
    moves[column] = best
    best &= ~7
    np.add(best, gains[column], out=total)
  moves &= 7
  return total >> 3, moves


def trace_back(moves: Scores, ends: Int[np.ndarray, " paths"]) -> Paths:
  """The row, in every column, of the best paths that end in the rows `ends`."""
  paths = np.empty((len(moves), len(ends)), np.intp)
  paths[-1] = ends
  for column in range(len(moves) - 1, 0, -1):
    paths[column - 1] = paths[column] + _MOVES[moves[column][paths[column]]]
  return paths


def stable_paths(scores: Scores, penalty: int) -> Paths:
  """The paths that are the best from their start and also the best to their end, best first."""
  forward, moves = accumulate(scores, penalty)
  backward, _ = accumulate(scores[::-1], penalty)
  # An end that a neighbouring end beats by a move's price is only a detour from that one.
  around = np.pad(forward, 1, constant_values=WALL)
  ends = np.flatnonzero((forward > around[:-2]) & (forward >= around[2:]))
  ends = ends[np.argsort(-forward[ends], kind="stable")]
  paths = trace_back(moves, ends)
  return paths[:, forward[ends] == backward[paths[0]]]
