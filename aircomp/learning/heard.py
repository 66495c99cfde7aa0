"""What the server has of some devices' vectors."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Heard:
    """The mean of some devices' vectors, and who is in it."""

    devices: tuple[Hashable, ...]
    mean: np.ndarray
    count: np.ndarray
    contributed: np.ndarray
    """(frame, device): 1 or 0. Where only the count is known, every device has an equal share."""
    values_per_frame: int
