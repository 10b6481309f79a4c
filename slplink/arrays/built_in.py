"""The names of the built-in arrays and combiners."""

from slplink.arrays.base import Array, Fixed
from slplink.arrays.combiners import BlockDiagonal, Combiner, Coordinated, Dominant, Separate
from slplink.arrays.designed import Hybrid, Movable, Selection
from slplink.support.parts import declare_built_in

ARRAYS: dict[str, type[Array]] = {"fixed": Fixed, "Hybrid": Hybrid, "Selection": Selection, "Movable": Movable}
COMBINER_NAMES: dict[str, type[Combiner]] = {
    "coordinated": Coordinated,
    "dominant": Dominant,
    "bd": BlockDiagonal,
    "none": Separate,
}

declare_built_in(*ARRAYS.values(), *COMBINER_NAMES.values())
