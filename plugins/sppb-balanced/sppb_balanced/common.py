"""What the designs share."""

from typing import Any

import numba
import numpy as np

Floats = Ints = np.ndarray[Any, Any]
DECIDED = 1e-9  # A probability this near to 0 or 1 is taken as that.

compiled = numba.njit(cache=True, nogil=True)
