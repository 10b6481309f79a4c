"""One rank's exchanges in an iteration of PSLP: exact ones, or the quantised ones of ``kernels.messages``."""

from collections.abc import Sequence

import numpy as np

from slplink.mpi.network import Network
from slplink.solvers.kernels import messages
from slplink.solvers.kernels.jit import standalone
from slplink.solvers.kernels.pslp_rules import Settings, State
from slplink.solvers.kernels.slots import SOLVED
from slplink.solvers.quantiser import quantisers_of_pslp

quantise, round_sums = standalone(messages.quantise), standalone(messages.round_sums)
doubt, checked_status = standalone(messages.doubt), standalone(messages.checked_status)


class ExactMessages:
    """The exchanges for one slot. ``units`` are the ranks that hold antennas, and they send to all ranks."""

    def __init__(self, network: Network, units: Sequence[int], state: State, settings: Settings) -> None:
        self._network, self._units, self._state, self._settings = network, units, state, settings

    def share_points(self, own: np.ndarray) -> None:
        """Set the state's new Ax, given this rank's share of it."""
        self._state.Ax_new[0] = self._network.exchange("coordination", own, self._units, range(self._network.size))

    def share_sums(self) -> None:
        """Replace this rank's shares of the state's sums by the totals."""
        sums, everyone = self._state.sums, range(self._network.size)
        sums[0] = self._network.exchange("tuning and stopping", sums[0], self._units, everyone)

    def confirmed(self, status: int, iteration: int) -> int:
        """Return the slot's status, after a step has been concluded with this one."""
        return status


class QuantisedMessages(ExactMessages):
    def __init__(self, network: Network, units: Sequence[int], state: State, settings: Settings, bits: int) -> None:
        super().__init__(network, units, state, settings)
        self._usual, self._checking = quantisers_of_pslp(bits)
        self._size, self._steps = float(np.linalg.norm(state.b[0])), 0.0
        self._own, self._lag, self._new_own, self._new_lag, self._heard = np.zeros((5, state.b.shape[1]))

    def share_points(self, own: np.ndarray) -> None:
        state, codes = self._state, np.empty(len(own))
        self._steps = state.steps[0]
        if not self._steps:
            self._own[:], self._lag[:] = 0, 0
        self._new_own, self._new_lag = own, self._lag + own - self._own
        scale = quantise(self._new_lag, self._usual, self._size, codes)
        self._heard = self._size * scale * codes
        received = self._network.exchange_quantised("coordination", codes, self._usual.bits, [scale], self._units)
        state.Ax_new[0] = state.Ax[0] + sum(self._size * scalars[0] * codes for codes, scalars in received)

    def share_sums(self) -> None:
        state, change = self._state, self._new_own - self._own
        round_sums(state, self._settings, self._usual, change, self._heard, self._size, state.sums[0])
        received = self._network.exchange_quantised("tuning and stopping", np.ones(0), 1, state.sums[0], self._units)
        state.sums[0] = sum(self._size**2 * scalars for _, scalars in received)

    def confirmed(self, status: int, iteration: int) -> int:
        state, codes = self._state, np.empty(len(self._lag))
        if state.steps[0] > self._steps:
            self._own, self._lag = self._new_own, self._new_lag
        if status != SOLVED:
            return status
        own = [quantise(self._lag, self._checking, self._size, codes), doubt(self._lag, state.b[0])]
        received = self._network.exchange_quantised("tuning and stopping", codes, self._checking.bits, own, self._units)
        state.Ax[0] += sum(self._size * scalars[0] * codes for codes, scalars in received)
        return checked_status(state, self._settings, iteration, float(sum(scalars[1] for _, scalars in received)))
