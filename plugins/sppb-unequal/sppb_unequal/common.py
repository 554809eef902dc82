"""What the designs share. Numba's cache misses edits to other files, so no compiled function lives here."""

import numba
import numpy as np
from numpy.typing import NDArray

Floats, Ints = NDArray[np.float64], NDArray[np.int64]
compiled = numba.njit(cache=True, nogil=True, error_model="numpy")

SETTLED = 1e-9  # A probability this close to 0 or 1 is taken as that.
