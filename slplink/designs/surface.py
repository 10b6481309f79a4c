"""The names under which a channel with a reflecting surface and its schemes exchange arrays."""

from collections.abc import Mapping

import numpy as np

PHASES, TO_SURFACE, TO_USERS = "phases", "to_surface", "to_users"
"""The names of the surface's factors in the extras, and of its two hops in the context."""


def surface_extras(context: Mapping[str, np.ndarray], extras: Mapping[str, np.ndarray]) -> list[str]:
    """Return ``[PHASES]`` if a scheme has chosen phases and the context has a surface. Otherwise return ``[]``."""
    arrays = extras.get(PHASES), context.get(TO_SURFACE), context.get(TO_USERS)
    return [PHASES] if all(array is not None and array.any() for array in arrays) else []
