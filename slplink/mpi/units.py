"""One rank's part in PSLP. The update rules are the compiled rules of the single-process solver."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from slplink.core.problem import Problem, power
from slplink.core.solution import Solution, Status
from slplink.errors import InputError
from slplink.mpi.messages import ExactMessages, QuantisedMessages
from slplink.mpi.network import Network
from slplink.precoders.constructive.pslp import PSLP, PSLPLA, kernel_blocks
from slplink.precoders.constructive.splitting import even_cuts
from slplink.solvers.batch_layout import STATUSES
from slplink.solvers.kernels import pslp_rules as rules
from slplink.solvers.kernels import slots
from slplink.solvers.kernels.jit import standalone
from slplink.solvers.kernels.slots import INFEASIBLE, RUNNING
from slplink.solvers.least_distance import usable

combine, project = standalone(slots.combine), standalone(slots.project)
analyse_blocks = standalone(rules.analyse_blocks)
follow_schedule = standalone(rules.follow_schedule)
slack = standalone(rules.slack)
ascend = standalone(rules.ascend)
update_signal = standalone(rules.update_signal)
update_multiplier = standalone(rules.update_multiplier)
conclude = standalone(rules.conclude)


class ParallelPSLP:
    """A PSLP precoder spread over MPI ranks. Every rank builds one, and calls ``solve`` on each slot.

    The blocks are assigned to the units in order. In the centralized topology the last rank is the
    consensus node, which holds no antenna.

    Args:
        precoder: a PSLP form with ``partition="antenna"``, so that no antenna belongs to two units.
        antennas: Nt, over all units.
        network: by default, a network of all ranks.

    Attributes:
        own: the antennas whose columns of the channel this rank needs.

    >>> import slplink.mpi
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))
    >>> unit = slplink.mpi.ParallelPSLP(slplink.PSLPLA(partition="antenna"), antennas=2)
    >>> solution = unit.solve(slot.channel[:, unit.own], slot)  # from [K, own antennas] to [own antennas]
    >>> print(solution.x.shape, solution.power.round(1))
    (2,) 1.0
    """

    def __init__(self, precoder: PSLP, antennas: int, network: Network | None = None) -> None:
        if not isinstance(precoder, PSLP) or precoder.partition != "antenna":
            raise InputError("processor units need a PSLP precoder with partition='antenna'.")
        if isinstance(precoder, PSLPLA) and precoder.is_on_units:
            raise InputError("over MPI the ranks are the units, in double precision: leave out units and precision.")
        self.precoder = precoder
        self.network = network or Network()
        self._antennas = antennas
        self._norms: np.ndarray | None = None
        self._everyone = range(self.network.size)
        self._units = self._everyone[:-1] if precoder.topology == "centralized" else self._everyone
        starts = precoder.split(antennas)[1] // 2
        self._block_count = len(starts) - 1
        if not 1 <= len(self._units) <= self._block_count:
            raise InputError(
                f"{self.network.size} ranks give {len(self._units)} processor units ({precoder.topology}); "
                f"{self._block_count} blocks need 1 to {self._block_count}."
            )
        cuts = [*even_cuts(self._block_count, len(self._units)), self._block_count]
        starts = starts[cuts[self.network.rank] : cuts[self.network.rank + 1] + 1]
        self.own = range(starts[0], starts[-1])
        entries = np.arange(2 * len(self.own)).reshape(2, -1).T.ravel()
        self._blocks = kernel_blocks(entries, 2 * (starts - starts[0]))

    def solve(self, columns: np.ndarray, slot: Problem, same_channel: bool = False) -> Solution:
        """Return this rank's entries of x. ``slot`` gives the symbols and targets; its channel is not read.

        With ``same_channel``, all ranks have the columns of the last call, and do not exchange the rows' norms again.
        """
        iteration, (x, status) = deque(enumerate(self.iterates(columns, slot, same_channel), 1), maxlen=1)[0]
        multipliers = self._multipliers * (status in (Status.SOLVED, Status.ITERATION_LIMIT, Status.UNCERTIFIED))
        return Solution(x, 0 if status == Status.SINGULAR else iteration, status, multipliers=multipliers)

    def iterates(
        self, columns: np.ndarray, slot: Problem, same_channel: bool = False
    ) -> Iterator[tuple[np.ndarray, str]]:
        """Yield this rank's entries of x after each iteration, with the status as soon as there is one."""
        H = np.ascontiguousarray(columns, complex)
        exchange = self.network.exchange
        if slot.batch_shape or H.shape != (slot.users, len(self.own)):
            raise InputError(f"give one slot, and this rank's {slot.users} x {len(self.own)} columns, not {H.shape}.")
        slot = slot.with_channel(np.zeros((slot.users, self._antennas), complex))  # a schedule depends on the load
        settings = self.precoder.settings(slot, self._block_count)
        blocks = self._blocks
        node = self._everyone[-1:]
        state = rules.new_state(1, slot.users, blocks, settings.shared)
        x_new = np.zeros(len(self.own), complex)
        y = np.zeros(slot.users, complex)
        no_trace = np.zeros((0, 4))
        if not same_channel or self._norms is None:
            self._norms = np.sqrt(exchange("set-up", power(H), self._units, self._everyone))
        norms = self._norms
        self._multipliers = np.zeros(2 * slot.users)
        if not usable(norms):
            yield x_new, Status.SINGULAR
            return
        scale = np.repeat(self.precoder.row_scale(slot, norms), 2)
        state.rows[0] = scale * slot.normals.ravel()
        state.b[0] = scale * slot.b
        state.pinned[0] = slot.pinned
        analyse_blocks(state, 0, H, blocks, settings)
        follow_schedule(state, 0, settings, 0)
        parts, bits = (self.network, self._units, state, settings), self.precoder.message_bits
        messages = QuantisedMessages(*parts, bits) if bits else ExactMessages(*parts)
        keeps_multiplier = not settings.centralized or self.network.rank in node
        iteration, status = 0, RUNNING
        while status == RUNNING:
            iteration += 1
            if keeps_multiplier:
                slack(state, 0, state.Ax[0], state.rho[0])
            if settings.centralized:
                state.c[0] = exchange("coordination", state.c[0], node, self._everyone)
            ascend(state, 0, state.Ax[0], state.rho[0], state.w[0])
            combine(state.rows[0], state.w[0], y)
            update_signal(state, 0, blocks, settings, (y.conj() @ H).conj().view(float), x_new.view(float))
            project(state.rows[0], H @ x_new, state.Ax_new[0])
            messages.share_points(state.Ax_new[0].copy())
            if keeps_multiplier:
                update_multiplier(state, 0, settings)
            if settings.centralized:
                state.lam_new[0] = exchange("coordination", state.lam_new[0], node, self._everyone)
            messages.share_sums()
            # All ranks now hold the same sums, and so reach the same decision without a message.
            status = messages.confirmed(conclude(state, 0, settings, x_new.view(float), iteration, no_trace), iteration)
            self._multipliers = scale * state.best_w[0]
            x = state.x[0].view(complex) * (status < INFEASIBLE)
            yield x, "" if status == RUNNING else STATUSES[status]
