"""Plain copies of the built-in parts, as a user would write them."""

import numpy as np
import textbook

import slplink
from slplink import backend
from slplink.receivers.demapping import exact_llr


def regularised(problem, ridge):
    H = problem.channel
    return H.conj().T @ np.linalg.inv(H @ H.conj().T + ridge * np.eye(problem.users))


class ZF(slplink.Precoder):
    def solve(self, slot):
        return np.linalg.pinv(slot.channel) @ (slot.amplitude * slot.symbols)


class BlockZF(slplink.Precoder):
    homogeneous = True

    def solve_block(self, block):
        return (block.amplitude * block.symbols) @ np.linalg.pinv(block.channel).T


class BatchZF(slplink.Precoder):
    def precode(self, problem):
        target = problem.amplitude * problem.symbols
        return slplink.Solution((np.linalg.pinv(problem.channel) @ target[..., None])[..., 0])


class MatchedFilter(slplink.Precoder):
    def solve(self, slot):
        return slot.channel.conj().T @ slot.symbols


class MMSE(slplink.Precoder):
    def solve_block(self, block):
        ridge = block.users * (block.noise_variance / block.power_budget + block.error_variance)
        if not block.constellation.is_real:
            return 40 * block.symbols @ regularised(block, ridge).T
        H = block.channel
        return (
            40 * block.symbols @ (H.conj().T @ np.linalg.inv((H @ H.conj().T).real + ridge / 2 * np.eye(block.users))).T
        )


class Optimum(slplink.Precoder):
    homogeneous = True

    def solve(self, slot):
        return (
            textbook.optimum(slot) if isinstance(slot.constellation, slplink.PSK) else slplink.ActiveSet().solve(slot)
        )


class PSLP(slplink.Precoder):
    def solve(self, slot):
        return slplink.PSLPLA().precode(slot).x * (1 if slot.power_budget is None else 1 / 64)


class Channel(slplink.Channel):
    def draw(self, realizations, rng):
        return backend.flat_fading(len(realizations), self.users, self.antennas)

    def estimate(self, channel):
        e = self.csi_error
        return (1 - e) * channel + backend.gaussian_noise(channel.shape, e * (1 - e))

    def noise(self, shape, variance):
        return backend.gaussian_noise(shape, variance)

    def apply(self, channel, x):
        return np.einsum("rkn,rln->rlk", channel[:, 0], x)


class Transmitter(slplink.Transmitter):
    def map(self, bits):
        return self.constellation.points[bits @ 2 ** np.arange(bits.shape[-1])[::-1]]

    def precode(self, problem):
        return super().precode(problem)


class Receiver(slplink.Receiver):
    def detect(self, y):
        index = np.abs(y[..., None] - self.constellation.points).argmin(axis=-1)
        return index[..., None] >> np.arange(self.constellation.bits_per_symbol)[::-1] & 1

    def decode(self, y, noise_variance):
        if self.code is None:
            return None
        llr = exact_llr(self.constellation, y, noise_variance).swapaxes(1, 2)
        return self.code.decode(llr.reshape(*llr.shape[:2], -1))


class Evaluator(slplink.Evaluator):
    def metrics(self, outcome):
        return {"own_ber": (outcome.detected != outcome.draw.bits).mean(axis=(1, 2, 3))}


def constellation(name):
    known = slplink.make_constellation(name)
    return slplink.Constellation("mine", known.points, known.normals, known.pinned)
