"""The geometry of a band: the strip along one staff line, resampled to a fixed spacing."""

import numpy as np

# Samples along the line: in one staff spacing, and in one position of the line network.
SAMPLES_A_SPACING, SAMPLES_A_POSITION = 16, 4
# The middle rows are fine and evenly spaced. The outer ones reach past both neighbouring lines.
MIDDLE_ROWS, OUTER_ROWS, ROWS_A_SPACING = 18, 11, 24
MIDDLE = slice(OUTER_ROWS, OUTER_ROWS + MIDDLE_ROWS)
# Only ink within this many spacings of a line can be staff.
REACH = 0.3

_MIDDLE = (np.arange(MIDDLE_ROWS) - (MIDDLE_ROWS - 1) / 2) / ROWS_A_SPACING
_OUTER = _MIDDLE[-1] + 0.09 * np.arange(1, OUTER_ROWS + 1)
# How far below the line each row runs, in spacings.
ROWS = np.concatenate([-_OUTER[::-1], _MIDDLE, _OUTER]).astype(np.float32)
