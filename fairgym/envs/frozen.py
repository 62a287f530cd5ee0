"""Arrays that can be handed out."""

from typing import Any

import numpy as np


def frozen(array: Any) -> Any:
    """A copy that cannot be written to. None stays None."""
    if array is None:
        return None
    copy = np.array(array)
    copy.flags.writeable = False
    return copy
