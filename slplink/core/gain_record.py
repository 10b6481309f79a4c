"""How a ``Solution`` keeps its gain: the values, and the slots in which the scheme has stated them."""

from typing import Any, NamedTuple, Self

import numpy as np

from slplink.errors import PrecoderError
from slplink.support.arrays import as_array, filled


class GainRecord(NamedTuple):
    """Both arrays have the shape of the slots, ``[...]``, or both have an axis for the users too, ``[..., K]``."""

    values: np.ndarray
    stated: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, stated: np.ndarray | bool) -> Self:
        """Return a record with its own copy of ``stated``, which is broadcast to the shape of the values."""
        return cls(np.asarray(values), filled(values.shape, stated, bool))


class GainAttribute:
    """The descriptor of ``Solution.gain``. Assigning any value, in any way, marks the gain as stated."""

    def __get__(self, solution: Any, owner: type | None = None) -> Any:
        if solution is None:
            return None  # the default of the dataclass
        record = solution.gain_record
        if np.count_nonzero(record.stated) == record.stated.size:  # faster than all() for a single slot
            return record.values
        view = record.values.view(_PartlyDerived)
        view.record = record
        return view

    def __set__(self, solution: Any, given: Any) -> None:
        slots = as_array(solution.x).shape[:-1]
        if given is None:
            solution.gain_record = GainRecord(filled(slots, 1.0, float), np.zeros(slots, bool))
            return
        # dataclasses.replace passes on the old gain with its record. That does not count as stating the gain.
        handed_over = isinstance(given, _PartlyDerived) and given.record and given.record is solution.gain_record
        values = _checked(given, slots)
        solution.gain_record = GainRecord(
            values, filled(values.shape, given.record.stated if handed_over else True, bool)
        )


class _PartlyDerived(np.ndarray):
    """A view of a gain that is not stated in every slot. Writing to it, as in ``gain[ok] = 1``, states those slots."""

    record: GainRecord | None = None

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(index, value)
        if self.record:
            self.record.stated[index] = True

    def __array_wrap__(self, array: np.ndarray, context: Any = None, return_scalar: bool = False) -> Any:
        """Return a plain array from arithmetic. So ``solution.gain *= 2`` assigns an array, which states the gain."""
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _checked(given: Any, slots: tuple[int, ...]) -> np.ndarray:
    """Return a stated gain with the shape of the slots, and a last axis for the users if it has one."""
    gain = as_array(given)
    if gain.dtype.kind == "c":
        if (np.abs(gain.imag) > 1e-5 * np.abs(gain.real)).any():  # allows for rounding in single precision
            raise PrecoderError("the gain is complex, but receivers do not correct a phase: rotate x instead.")
        gain = gain.real
    if gain.ndim == 0 or gain.shape == slots:
        return filled(slots, gain, float)
    shape = (*slots, gain.shape[-1]) if gain.ndim > len(slots) else slots
    fits = gain.ndim == len(shape) and all(size in (1, full) for size, full in zip(gain.shape, shape, strict=True))
    if not fits:
        raise PrecoderError(
            f"the gain has shape {gain.shape}: give one number, or the shape {slots} for one gain in each slot. Add a "
            "last axis for one gain per user. An axis of size 1 is broadcast."
        )
    return filled(shape, gain, float)
