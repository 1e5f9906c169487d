"""Names for the array types that cross package boundaries."""

from typing import Any

from numpy.typing import NDArray

# NumPy's stubs lose the element type in most arithmetic, so these name the intent only.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
Texts = NDArray[Any]
