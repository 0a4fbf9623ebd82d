"""The meaning of label values, in results and datasets alike."""

import numpy as np
from jaxtyping import UInt8

BACKGROUND = 0
STAFF = 1
SYMBOL = 2
TEXT = 3
UNLABELLED = 255

CLASSES = ("background", "staff", "symbol", "text")

Labels = UInt8[np.ndarray, "height width"]
