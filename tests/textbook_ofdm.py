"""OFDM, written plainly from its equations. Nothing here uses slplink."""

import cvxpy as cp
import numpy as np


def dft(size):
    return np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(size)) / size) / np.sqrt(size)


def used_bins(count, size):
    """For an even count."""
    return [bin % size for bin in range(-count // 2, count // 2 + 1) if bin]


def response(taps, size):
    """Taps ``[K, Nt, P]`` on all bins, ``[N, K, Nt]``."""
    return np.moveaxis(np.fft.fft(taps, size), -1, 0)


def zero_forcing(channel, symbols, size, budget):
    """Time samples ``[L, N, Nt]`` with a mean energy of F P in a symbol, for ``[F, K, Nt]`` and ``[L, F, K]``."""
    length, count, _ = symbols.shape
    spectrum = np.zeros((length, size, channel.shape[-1]), complex)
    for place, bin in enumerate(used_bins(count, size)):
        spectrum[:, bin] = symbols[:, place] @ np.linalg.pinv(channel[place]).T
    samples = dft(size).conj().T @ spectrum
    return samples * np.sqrt(length * count * budget / np.sum(np.abs(samples) ** 2))


def over_the_air(taps, samples, prefix):
    """Add the prefixes, convolve the whole stream with the taps, drop the prefixes and transform: ``[L, N, K]``."""
    length, size, antennas = samples.shape
    stream = np.concatenate([samples[:, size - prefix :], samples], axis=1).reshape(-1, antennas)
    heard = [sum(np.convolve(stream[:, n], user[n])[: len(stream)] for n in range(antennas)) for user in taps]
    return dft(size) @ np.transpose(heard).reshape(length, size + prefix, -1)[:, prefix:]


def papr_db(samples):
    powers = np.abs(samples) ** 2
    return 10 * np.log10(powers.max(axis=-2) / powers.mean(axis=-2))


def leakages(spectrum, count):
    """The power in the lower and in the upper adjacent band, over that in band, for ``[L, N, ...]``."""
    powers = np.fft.fftshift(np.sum(np.abs(spectrum) ** 2, axis=(0, 2)))
    centre, half = len(powers) // 2, count // 2
    in_band = powers[centre - half : centre + half + 1].sum() - powers[centre]
    lower, upper = powers[centre - half - count : centre - half], powers[centre + half + 1 : centre + half + 1 + count]
    return np.array([lower.sum(), upper.sum()]) / in_band


def system_matrix(channel, size):
    """From the samples of one symbol, flattened from ``[N, Nt]``, to its points, flattened from ``[F, K]``."""
    rows = dft(size)[used_bins(len(channel), size)]
    return np.einsum("ft,fkn->fktn", rows, channel).reshape(-1, size * channel.shape[-1])


def guard_matrix(count, size, antennas):
    return np.kron(np.delete(dft(size), used_bins(count, size), axis=0), np.eye(antennas))


def squid(channel, symbols, size, noise_over_budget, by_parts, steps):
    """Douglas-Rachford splitting on one symbol, ``[F, K]``, before the rounding. The channel has a mean gain of 1."""
    A, s = system_matrix(channel, size), symbols.ravel()
    weight = (2 if by_parts else 1) * channel[0].size * size * noise_over_budget
    least_squares = np.linalg.inv(2 * A.conj().T @ A + np.eye(A.shape[1]))
    b = z = np.zeros(A.shape[1], complex)
    for _ in range(steps):
        z = z + least_squares @ (2 * A.conj().T @ s + 2 * b - z) - b
        values = z.view(float) if by_parts else z
        descending = np.sort(np.abs(values))[::-1]
        level = np.max(np.cumsum(descending) / (2 * weight + np.arange(1, len(values) + 1)))
        b = (values * np.minimum(1, level / np.abs(values))).view(complex)
    return b.reshape(size, -1)


def fitra_objective(channel, symbols, size, weight, a):
    """For an array or a CVXPY variable, flattened from ``[N, Nt]``. The rows of the channel have a mean length of 1."""
    guards = guard_matrix(len(channel), size, channel.shape[-1])
    errors = cp.sum_squares(system_matrix(channel, size) @ a - symbols.ravel()) + cp.sum_squares(guards @ a)
    return weight * cp.max(cp.abs(a)) + errors


def in_regions(points, symbols, order):
    """Constraints on a CVXPY vector, for M-PSK with M > 2, or for 16-QAM if ``order`` is None."""
    if order:
        turned = cp.multiply(points, symbols.conj())
        return [cp.abs(cp.imag(turned)) <= (cp.real(turned) - 1) * np.tan(np.pi / order)]
    constraints = []
    for part, wanted in ((cp.real(points), symbols.real), (cp.imag(points), symbols.imag)):
        outward = cp.multiply(part - wanted, np.sign(wanted))
        constraints += [outward >= 0, cp.multiply(outward, np.abs(wanted) < 0.5) <= 0]
    return constraints


def constructive_optimum(channel, symbols, order, size, noise, peak, energy, fixed=None, silent_guards=False):
    """The least squared distance from the regions plus noise, after the receivers' factor beta, and its samples.

    With z = beta x the problem is convex. ``fixed`` gives samples ``[L, N, Nt]`` to be scored instead.
    """
    length, antennas = len(symbols), channel.shape[-1]
    z, beta = cp.Variable((length, size * antennas), complex=True), cp.Variable(nonneg=True)
    points = cp.Variable(symbols.size, complex=True)
    constraints = in_regions(points, symbols.ravel(), order)
    if fixed is None:
        constraints += [cp.abs(z) <= peak * beta, cp.norm(cp.vec(z, order="C")) <= np.sqrt(energy) * beta]
        constraints += [z @ guard_matrix(len(channel), size, antennas).T == 0] * silent_guards
    else:
        constraints += [z == beta * fixed.reshape(length, -1)]
    received = cp.vec(z @ system_matrix(channel, size).T, order="C")
    problem = cp.Problem(cp.Minimize(cp.sum_squares(received - points) + symbols.size * noise * beta**2), constraints)
    return problem.solve(solver="CLARABEL"), z.value.reshape(length, size, antennas) / beta.value
