"""A scheme written in CVXPY, with an option and a status of its own."""

import cvxpy as cp
import numpy as np

import slplink


class PeakLimited(slplink.Precoder):
    """SLP that also weighs the strongest antenna: min |x|^2 + weight Nt max |x_n|^2."""

    homogeneous = True  # x scales with the target, so one solve serves a whole SINR sweep

    def __init__(self, weight=1.0):
        self.weight = weight

    def check(self, problem):
        if problem.constellation.carries_amplitude:
            raise slplink.UnsupportedError("PeakLimited is written for PSK.")

    def solve(self, slot):
        x = cp.Variable((2, slot.antennas))  # real and imaginary parts
        peak = cp.max(cp.norm(x, axis=0))
        cost = cp.sum_squares(x) + self.weight * slot.antennas * cp.square(peak)
        size = slot.amplitude.max()  # the solver's tolerances suit numbers near 1
        cp.Problem(cp.Minimize(cost), [slot.A @ cp.vec(x, order="C") >= slot.b / size]).solve(cp.CLARABEL)
        if x.value is None:
            return slplink.Solution(np.zeros(slot.antennas), status=slplink.Status.INFEASIBLE)
        return size * (x.value[0] + 1j * x.value[1])
