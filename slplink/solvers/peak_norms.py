"""Two published methods that trade the error on the subcarriers against the peak of the time samples."""

import math

import numpy as np

from slplink.core.subcarriers import inverse_transform, transform
from slplink.solvers import kernels
from slplink.solvers.frame_channel import FrameChannel, as_parts, flat_parts

SQUID_RIDGE = 0.5
"""1 / 2 gamma, for the published step gamma = 1 on channels of unit mean gain."""
EIGENVALUE_STEPS, EIGENVALUE_MARGIN = 20, 1.05
"""FISTA needs an upper bound on the largest eigenvalue, and the power iteration approaches it from below."""


def squid(channel: FrameChannel, weight: float, by_parts: bool, steps: int) -> np.ndarray:
    """Minimise |s - H b|^2 + weight |b|_inf^2 for each OFDM symbol, by Douglas-Rachford splitting.

    The norm is over the real and imaginary parts of the time samples b, or else over their amplitudes.
    """
    H, loops = channel.H, kernels.waveforms
    ridge = SQUID_RIDGE * np.eye(channel.symbols.shape[-1], dtype=np.float32)
    inverse, levels = np.linalg.inv(H @ H.conj().mT + ridge), np.zeros(channel.shape[0])
    b, z = np.zeros(channel.shape, np.complex64), np.zeros(channel.shape, np.complex64)
    for _ in range(steps):
        # The least-squares step at v = 2b - z, by the inversion lemma: a = v + H^H (H H^H + I/2)^-1 (s - Hv).
        np.subtract(b, z, out=z)
        z += b
        spectrum = transform(z)
        errors = channel.symbols - channel.forward(spectrum)
        spectrum.fill(0)
        channel.adjoint(errors @ inverse.mT, spectrum)
        z = inverse_transform(spectrum)
        z += b  # this is z + a - b
        for t, symbol in enumerate(z):  # the proximal map of the norm is a clipping
            sizes = np.abs(as_parts(symbol) if by_parts else symbol).ravel()
            levels[t] = loops.clipping_level(sizes, 2 * weight, 0.0, levels[t])
            (loops.onto_box if by_parts else loops.onto_disc)(flat_parts(symbol), levels[t], flat_parts(b[t]))
    return b


def fitra(channel: FrameChannel, weight: float, steps: int) -> np.ndarray:
    """Minimise weight |a|_inf + |s - H a|^2 / Nt + |a on the other bins|^2 for each OFDM symbol, by FISTA."""
    loops, antennas = kernels.waveforms, channel.shape[-1]
    curvature = max(EIGENVALUE_MARGIN * channel.largest_eigenvalue(EIGENVALUE_STEPS) / antennas, 1.0)
    a, ahead = np.zeros(channel.shape, np.complex64), np.zeros(channel.shape, np.complex64)
    t, levels = 1.0, np.zeros(channel.shape[0])
    for _ in range(steps):
        spectrum = transform(ahead)
        channel.adjoint((channel.forward(spectrum) - channel.symbols) * np.float32(1 / antennas), spectrum)
        stepped = inverse_transform(spectrum)  # half the gradient, so far
        loops.advance(flat_parts(stepped), -1 / curvature, flat_parts(ahead), flat_parts(ahead), 0.0)
        for n, symbol in enumerate(stepped):  # the proximal map of the norm is a clipping
            levels[n] = loops.clipping_level(np.abs(symbol).ravel(), 0.0, weight / (2 * curvature), levels[n])
            loops.onto_disc(flat_parts(symbol), levels[n], flat_parts(ahead[n]))
        previous, a, ahead = a, ahead, stepped
        t, earlier_t = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        loops.advance(flat_parts(ahead), 0.0, flat_parts(a), flat_parts(previous), (earlier_t - 1) / t)
    return a
