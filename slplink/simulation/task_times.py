"""How long work takes, as measured on the finished tasks. The times set the size of jobs, and never change a count.

Neither loky nor Dask sizes tasks by their time, and a run's tasks must also end where its stopping rules are checked.
"""

import math

from slplink.simulation.worker import Task


class TaskTimes:
    """The latest measurement of each system, and in ``spent`` the seconds of all tasks so far."""

    def __init__(self) -> None:
        self.spent = 0.0
        self._latest: dict[int, tuple[Task, float]] = {}  # by system, with its seconds for each realization

    def note(self, system: int, task: Task, seconds: float | None) -> None:
        """Record what a task took, if it was timed."""
        if seconds:
            self.spent += seconds
            self._latest[system] = task, seconds / len(task.realizations)

    def of(self, system: int, task: Task) -> float:
        """Return the seconds that one realization of a task takes.

        The result is infinite for work that has not been measured, because such work may be slow.
        """
        if system not in self._latest:
            return math.inf
        measured, seconds = self._latest[system]
        comparable = set(task.rows) <= set(measured.rows) and task.not_homogeneous == measured.not_homogeneous
        return seconds if comparable else math.inf

    def seconds_for(self, realizations: dict[int, int]) -> float:
        """Return the expected seconds for the given number of realizations of each system.

        For a system that has not been measured, the mean time of the measured systems is used.
        """
        known = {system: seconds for system, (_, seconds) in self._latest.items()}
        mean = sum(known.values()) / max(len(known), 1)
        return sum(count * known.get(system, mean) for system, count in realizations.items())
