"""Keeping a precoder's failure from ending the run, and keeping the slot that caused it."""

import io
import traceback
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slplink.constellations import make_constellation
from slplink.errors import InputError, PrecoderError
from slplink.link.array_files import reading
from slplink.precoders.base import Precoder, checked
from slplink.problem import Problem
from slplink.simulation.storage import FORMAT_VERSION, check_version
from slplink.solution import Solution, Status

_PACKAGE = str(Path(__file__).parents[1])


@dataclass(frozen=True)
class Fault:
    report: str
    slot: bytes | None = None  # the content of a .npz file; None if the worker died


class Guarded(Precoder):
    """A precoder whose failing slots become silence with the status "error"."""

    def __init__(self, precoder: Precoder) -> None:
        self.precoder = precoder
        self.fault: Fault | None = None
        vars(self)["homogeneous"] = precoder.homogeneous

    def precode(self, problem: Problem) -> Solution:
        try:
            return checked(self.precoder, problem, self.precoder.precode(problem))
        except (Exception, SystemExit) as error:
            fault = Fault(own_traceback(error), pack(problem))
        if not problem.batch_shape:
            self.fault = self.fault or fault
            return Solution(np.zeros(problem.antennas), status=Status.ERROR)
        solution = Solution.collect(problem, self.precode)
        self.fault = self.fault or fault  # only the batch as a whole fails
        return solution


def own_traceback(error: BaseException) -> str:
    """An exception's traceback from the first frame outside slplink."""
    if isinstance(error, PrecoderError):
        return str(error)
    frames = error.__traceback__
    while frames and frames.tb_next and frames.tb_frame.f_code.co_filename.startswith(_PACKAGE):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def pack(problem: Problem) -> bytes:
    names = ("channel", "symbols", "sinr_db", "noise_variance", "error_variance", "power_budget")
    arrays = {name: getattr(problem, name) for name in names if getattr(problem, name) is not None}
    content = io.BytesIO()
    np.savez(content, format_version=FORMAT_VERSION, modulation=problem.constellation.name, **arrays)
    return content.getvalue()


def load_slot(path: str | Path) -> Problem:
    """The slot on which a precoder failed, from the file that the run saved."""
    with reading(Path(path)), np.load(path, allow_pickle=False) as file:
        if "modulation" not in file:
            raise InputError(f"{path}: not a slot that slplink saved.")
        arrays = dict(file)
        check_version(int(arrays.pop("format_version")), Path(path))
        return Problem(constellation=make_constellation(str(arrays.pop("modulation"))), **arrays)
