"""A scheme written in CVXPY, with an option."""

import cvxpy as cp

import slplink


class PeakLimited(slplink.ConvexPrecoder):
    """SLP that also weighs the strongest antenna: min |x|^2 + weight Nt max |x_n|^2."""

    homogeneous = True  # x scales with the target, so one solve serves a whole SINR sweep

    def __init__(self, weight=1.0):
        self.weight = weight

    def program(self, x, slot):
        cost = cp.sum_squares(x) + self.weight * slot.antennas * cp.square(cp.max(cp.abs(x)))
        return cp.Problem(cp.Minimize(cost), slot.regions(x))
