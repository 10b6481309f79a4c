"""A user's parts that build on slplink's classes in many ways. Editing this file would change their digests."""

import numpy as np

import slplink
from slplink import project
from slplink.core.problem import power


class Matched(slplink.Precoder):
    def solve(self, slot):
        x = slot.channel.conj().T @ slot.symbols
        return x / np.sqrt(power(x))


class Louder(slplink.PSLPLA):
    rho = 0.1

    def solve(self, slot):
        return 2 * super().solve(slot)


class Holding(slplink.Precoder):
    def __init__(self):
        self.inner = slplink.Balanced(slplink.RZF())
        self.others = [slplink.QAM(16), slplink.make_front_end("ideal"), slplink.MaxMargin(), slplink.ISAC]

    def solve_block(self, block):
        return project(block, self.inner.precode(block).x)


class Weaker(slplink.KroneckerChannel):
    def draw(self, realizations, rng):
        return 0.9 * super().draw(realizations, rng)


class Soft(slplink.Rapp):
    smoothness = 1.5


class Ternary(slplink.FrontEnd):
    points = (-1, 0, 1, 1j, -1j)


class Sender(slplink.Transmitter):
    pass


class Detector(slplink.Receiver):
    pass


class Peaks(slplink.Evaluator):
    def metrics(self, outcome):
        return {"peak": np.abs(outcome.solution.x).max(axis=(1, 2))}


def keys():
    return {
        "precoders": ["parts.py:Matched", Louder, Holding(), slplink.Balanced(slplink.ZF())],
        "channel": Weaker,
        "front_end": ["ideal", Soft, Ternary],
        "modulation": slplink.Constellation.from_points([1, 1j, -1, -1j], name="turned"),
        "transmitter": Sender,
        "receiver": Detector,
        "evaluator": Peaks,
        "users": 2,
        "antennas": 3,
        "snr_db": 3,
        "workers": 1,
        "quiet": True,
    }
