"""A receiver's gain and noise level from its data alone, by maximum likelihood.

The points are modelled as a mixture: each lies at g times a point of the constellation, or has been pushed outward
from one, and then noise is added. Only the points that were not pushed are used to estimate the gain.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import kernel, rule

OUTLIERS, OUTLIER_VARIANCE = 0.01, 10.0
"""The share of the points that may lie anywhere, and their variance, so that no single point can decide a fit."""
START_SHARE = 0.3
"""The share of the outer points that are assumed to be pushed when a fit starts."""
STEPS = 12
PUSH_EVIDENCE, PHASE_EVIDENCE, LATTICE_EVIDENCE = 2.0, 4.0, 5.0
"""By how much the log-likelihood must rise for pushes, for a phase, and for a modulo lattice to be accepted."""
PHASE_EVIDENCE_PER_POINT = 0.1
"""The further rise of the log-likelihood, per point, that a phase needs.

Pushes that the mixture does not model can look like a phase rotation.
"""
TRIAL_PHASE, POOR_FIT = 0.2, 4.0
"""A fit restarts from plus and minus TRIAL_PHASE if its variance exceeds POOR_FIT times the thermal noise."""
LEAST_REAL_PART = 0.8
"""If the pilots show a phase whose cosine is smaller, the gain is not real."""
PUSHED_NOISE = 1.15
"""Pushes are looked for only if a fit without them needs this multiple of the thermal noise."""
NEGLIGIBLE = 30.0
"""A component is ignored if its exponent is below minus this value."""


class Mixture(NamedTuple):
    """The components, in the constellation's units. The first M are its points."""

    means: np.ndarray  # [C]
    spreads: np.ndarray  # [C, 3]: the covariance of a push, as xx, xy and yy
    weights: np.ndarray  # [C]: a point's share of all symbols; a push's share of them if all outer points are pushed
    outer: np.ndarray  # [M]: whether a point may be pushed
    period: float  # of a modulo receiver, or 0
    scales: np.ndarray  # the gains to try, relative to the received amplitude
    cell_variance: float  # a noise variance that just fills a point's decision cell
    is_real: bool  # whether only the real parts are read, which have half of the noise variance


class Block(NamedTuple):
    """One user's received points."""

    y: np.ndarray  # [L]
    pilots: np.ndarray  # [pilots]: the indices of the symbols of the first points, if the receiver knows some


class Fit(NamedTuple):
    gain: complex
    variance: float
    pushed: float  # the share of the outer points that are pushed
    log_likelihood: float


@rule
def _prepare(mixture: Mixture, variance: float, pushed: float, table: np.ndarray) -> None:
    """For each component, compute half of its inverse covariance, and the height of its density."""
    for c in range(len(mixture.means)):
        xx, xy, yy = mixture.spreads[c, 0] + variance / 2, mixture.spreads[c, 1], mixture.spreads[c, 2] + variance / 2
        if mixture.is_real:  # this variance gives the unused axis the same density as it has for an outlier
            xy, yy = 0.0, (mixture.period**2 if mixture.period else OUTLIER_VARIANCE) / (2 * np.pi)
        determinant = xx * yy - xy * xy
        share = pushed if c >= len(mixture.outer) else 1 - pushed * mixture.outer[c]
        table[c, 0], table[c, 1], table[c, 2] = yy / (2 * determinant), -xy / determinant, xx / (2 * determinant)
        table[c, 3] = share * mixture.weights[c] / (2 * np.pi * np.sqrt(determinant))


@kernel
def _step(block: Block, mixture: Mixture, fit: Fit, thermal: float, turns: bool, table: np.ndarray) -> Fit:
    """Take one step of expectation-maximisation. The log-likelihood returned is that of the fit that was given."""
    squared_gain, period, M = abs(fit.gain) ** 2, mixture.period, len(mixture.outer)
    y, pilots, share_read = block.y, block.pilots, 0.5 if mixture.is_real else 1.0
    _prepare(mixture, fit.variance / squared_gain, fit.pushed, table)
    inverse_gain = 1 / fit.gain
    log_likelihood = 0.0 if period else -share_read * len(y) * np.log(squared_gain)
    correlation, energy, received, at_points, at_outer, at_pushes = 0j, 0.0, 0.0, 0.0, 0.0, 0.0
    for n in range(len(y)):
        z = y[n] * inverse_gain
        mean, mean_energy, points, outer, pushes = 0j, 0.0, 0.0, 0.0, 0.0
        first, end = (pilots[n], pilots[n] + 1) if n < len(pilots) else (0, len(mixture.means) if fit.pushed else M)
        for c in range(first, end):
            error = z - mixture.means[c]
            if period:
                error -= period * complex(np.rint(error.real / period), np.rint(error.imag / period))
            exponent = (table[c, 0] * error.real + table[c, 1] * error.imag) * error.real + table[c, 2] * error.imag**2
            if exponent > NEGLIGIBLE:
                continue
            density = table[c, 3] * np.exp(-exponent) * (M if n < len(pilots) else 1)
            if c >= M:
                pushes += density
                continue
            point = z - error
            mean += density * point
            mean_energy += density * (point.real**2 + point.imag**2)
            points += density
            outer += density * mixture.outer[c]
        squared = z.real**2 + z.imag**2
        anywhere = 1 / period**2 if period else 1 / (np.pi * OUTLIER_VARIANCE * (1 + squared / OUTLIER_VARIANCE) ** 2)
        total = points + pushes + OUTLIERS * anywhere
        log_likelihood += np.log(total)
        correlation += y[n] * mean.conjugate() * (1 / total)
        energy += mean_energy / total
        received += points / total * squared * squared_gain
        at_points += points / total
        at_outer += outer / total
        at_pushes += pushes / total
    gain = (correlation if turns else complex(correlation.real, 0.0)) * (1 / max(energy, 1e-300))
    if not (at_points > 1 and gain.real > 0):
        return Fit(fit.gain, fit.variance, fit.pushed, log_likelihood)
    left = received - abs(gain) ** 2 * energy
    if period:  # a finer lattice lies closer to any points, which the likelihood does not count in its favour
        growth = np.sqrt(0.25 + share_read * at_points * fit.variance / (energy * abs(gain) ** 2)) - 0.5
        gain, left = gain * (1 + growth), left + energy * abs(gain * growth) ** 2
    variance = left / (share_read * at_points - 0.5)
    return Fit(gain, max(variance, thermal), min(at_pushes / (at_pushes + at_outer + 1e-9), 0.9), log_likelihood)


@rule
def _fitted(block: Block, mixture: Mixture, fit: Fit, thermal: float, turns: bool, table: np.ndarray) -> Fit:
    for _ in range(STEPS):
        before, fit = fit, _step(block, mixture, fit, thermal, turns, table)
        if fit.log_likelihood < before.log_likelihood + 0.02:
            break
    return fit


@rule
def _best_start(block: Block, mixture: Mixture, amplitude: complex, thermal: float, table: np.ndarray) -> Fit:
    """Return the fit with the most likely trial gain. Its noise level is high enough to cover the gains' spacing."""
    pushed = START_SHARE if len(mixture.means) > len(mixture.outer) else 0.0
    start, most = Fit(amplitude, thermal, pushed, -np.inf), -np.inf
    for scale in mixture.scales:
        gain = scale * amplitude
        trial = Fit(gain, max(mixture.cell_variance * abs(gain) ** 2, thermal), pushed, -np.inf)
        log_likelihood = _step(block, mixture, trial, thermal, False, table).log_likelihood
        if log_likelihood > most:
            start, most = trial, log_likelihood
    return start


@rule
def _estimate(block: Block, mixture: Mixture, thermal: float, table: np.ndarray) -> Fit:
    y, power = block.y, 0.0
    for n in range(len(y)):
        power += (y[n].real ** 2 + y[n].imag ** 2) / len(y)
    amplitude = np.sqrt(max(power - (thermal / 2 if mixture.is_real else thermal), power / 100))
    start = _best_start(block, mixture, complex(amplitude), thermal, table)
    best = _fitted(block, mixture, Fit(start.gain, start.variance, 0.0, -np.inf), thermal, False, table)
    # In strong noise, the received power gives the best estimate of the gain.
    if mixture.period:
        if best.log_likelihood < LATTICE_EVIDENCE - len(y) * np.log(mixture.period**2):
            return Fit(complex(amplitude), thermal, 0.0, 0.0)
        found = best.gain
        for multiple in (3, 5):  # a lattice that is finer by this factor contains the same points
            coarser = Fit(multiple * found, max(mixture.cell_variance * abs(found) ** 2, thermal), 0.0, -np.inf)
            other = _fitted(block, mixture, coarser, thermal, False, table)
            best = other if other.log_likelihood > best.log_likelihood else best
    else:
        by_power = Fit(complex(amplitude), max(mixture.cell_variance * amplitude**2, thermal), 0.0, -np.inf)
        other = _fitted(block, mixture, by_power, thermal, False, table)
        best = other if other.log_likelihood > best.log_likelihood else best
    if start.pushed:
        other = _fitted(block, mixture, start, thermal, False, table)
        best = other if other.log_likelihood > best.log_likelihood + PUSH_EVIDENCE else best
    if mixture.is_real:
        return best
    turned = _fitted(block, mixture, Fit(best.gain, best.variance, best.pushed, -np.inf), thermal, True, table)
    for phase in (-TRIAL_PHASE, TRIAL_PHASE):
        if turned.variance > POOR_FIT * thermal:  # a wrong phase can look like pushes and noise
            start = _best_start(block, mixture, amplitude * np.exp(1j * phase), thermal, table)
            other = _fitted(block, mixture, start, thermal, True, table)
            turned = other if other.log_likelihood > turned.log_likelihood else turned
    if len(mixture.outer) == 2 and (best.pushed or turned.pushed):  # sideways pushes of BPSK would look like a phase
        return best
    needed = PHASE_EVIDENCE + PHASE_EVIDENCE_PER_POINT * len(y)
    return turned if turned.log_likelihood > best.log_likelihood + needed else best


@kernel
def estimate(
    y: np.ndarray, pilots: np.ndarray, mixture: Mixture, thermal: float, gains: np.ndarray, variances: np.ndarray
) -> None:
    """Estimate the gain and the variance for each row of y. A row holds one user's points of one block."""
    table = np.empty((len(mixture.means), 4))
    for row in range(len(y)):
        fit = _estimate(Block(y[row], pilots[row]), mixture, thermal, table)
        gains[row], variances[row] = fit.gain, fit.variance


@rule
def _from_start(block: Block, mixture: Mixture, start: Fit, thermal: float, turns: bool, table: np.ndarray) -> Fit:
    best = _fitted(block, mixture, start, thermal, turns, table)
    if best.variance > PUSHED_NOISE * thermal and len(mixture.means) > len(mixture.outer):
        other = _fitted(block, mixture, Fit(start.gain, start.variance, START_SHARE, -np.inf), thermal, turns, table)
        best = other if other.log_likelihood > best.log_likelihood + PUSH_EVIDENCE else best
    return best


@kernel
def refine(y: np.ndarray, mixture: Mixture, thermal: np.ndarray, gains: np.ndarray, variances: np.ndarray) -> None:
    """Improve each row's gain, of size 1, and its variance. A phase is kept only if the data confirm it."""
    table = np.empty((len(mixture.means), 4))
    for row in range(len(y)):
        block = Block(y[row], np.empty(0, np.int64))
        variance = max(variances[row], mixture.cell_variance)  # a wide start finds the gain from further away
        best = Fit(gains[row], variance, 0.0, -np.inf)
        may_be_real = gains[row].real > LEAST_REAL_PART
        if may_be_real:  # the precoder has usually removed the phase
            best = _from_start(block, mixture, Fit(1 + 0j, variance, 0.0, -np.inf), thermal[row], False, table)
        if not may_be_real or best.variance > PUSHED_NOISE * thermal[row] or best.pushed:
            turned = _from_start(block, mixture, Fit(gains[row], variance, 0.0, -np.inf), thermal[row], True, table)
            best = turned if turned.log_likelihood > best.log_likelihood + PHASE_EVIDENCE else best
        gains[row], variances[row] = best.gain, best.variance
