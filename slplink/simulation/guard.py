"""Keeping a precoder's failure from ending the run."""

import traceback
from pathlib import Path

import numpy as np

from slplink.errors import PrecoderError
from slplink.precoders.base import Precoder, checked
from slplink.problem import Problem
from slplink.solution import Solution, Status
from slplink.storage.faults import Fault, pack_slot

_PACKAGE = str(Path(__file__).parents[1])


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
            fault = Fault(own_traceback(error), pack_slot(problem))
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
