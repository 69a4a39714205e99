"""Values that a file stores with a scale and an offset."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array


@dataclass(frozen=True)
class Packing:
    """A value is the stored number times `scale`, plus `offset`. `is_whole`: the file stores integers."""

    scale: float = 1.0
    offset: float = 0.0
    is_whole: bool = False

    @property
    def is_plain(self) -> bool:
        return self.scale in (0, 1) and self.offset == 0

    def stored(self, values: Array) -> Array:
        """The numbers that the file holds for these values.

        >>> Packing(0.1, 0, is_whole=True).stored(np.array([-999.9])).tolist()
        [-9999.0]
        """
        if self.is_plain:
            return values
        with np.errstate(all="ignore"):
            numbers = (values - self.offset) / self.scale
            return np.asarray(np.rint(numbers) if self.is_whole else numbers.astype(np.float32), dtype=float)
