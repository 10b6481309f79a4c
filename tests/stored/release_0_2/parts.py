"""A user's parts whose numbers release 0.2.0 got wrong. Editing this file would change their digests."""

import numpy as np

import slplink


class RidgeByTarget(slplink.Precoder):
    def solve(self, slot):
        H, ridge = slot.channel, np.diag(slot.noise_variance / slot.amplitude**2)
        return H.conj().T @ np.linalg.solve(H @ H.conj().T + ridge, slot.amplitude * slot.symbols)


class Inverse(slplink.Precoder):
    def solve(self, slot):
        return np.linalg.pinv(slot.channel) @ (slot.amplitude * slot.symbols)


class Uneven(slplink.DAC):
    levels = np.array([-1.0, -0.9, 0.9, 1.0]) / np.sqrt(2)


class NoApply(slplink.Channel):
    def draw(self, realizations, rng):
        return slplink.RISChannel(users=self.users, antennas=self.antennas, elements=4).draw(realizations, rng)
