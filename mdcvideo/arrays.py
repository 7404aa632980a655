"""The one name for a NumPy array, which modules that never load numba use too."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
