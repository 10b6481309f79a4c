import numpy as np

import slplink


class Matched(slplink.Precoder):
    def solve(self, slot):
        return slot.channel.conj().T @ slot.symbols


class Wiener(slplink.Precoder):
    homogeneous = True  # which is false

    def solve(self, slot):
        H, ridge = slot.channel, slot.users / slot.power_budget
        return H.conj().T @ np.linalg.solve(H @ H.conj().T + ridge * np.eye(slot.users), slot.symbols)


class Clipping(slplink.RayleighChannel):
    def apply(self, channel, x):
        return super().apply(channel, x / np.maximum(np.abs(x), 1))
