"""The channel of a frame as a linear map from its time samples, for first-order methods in single precision."""

import numpy as np

from slplink.core.frames import Frame

POWER_STEPS = 4
"""The number of steps of the power iteration.

The largest estimate over many subcarriers then lies within a few percent of the true eigenvalue.
"""


class FrameChannel:
    """The channel in units of each user's target amplitude, scaled to a mean gain of 1.

    Spectra are ``[L, N, Nt]``, with all bins. Received points are ``[F, L, K]``.

    Attributes:
        H: ``[F, K, Nt]``.
        gain: the mean gain of the channel before this scaling. If it is 0, nothing can be sent.
        noise: the sum of the users' noise variances, with the channel error, in the same units as H.
        symbols: ``[F, L, K]``.
        shape: the shape of the spectra and of the time samples.
    """

    def __init__(self, frame: Frame) -> None:
        rows = np.vecdot(frame.channel, frame.channel).real / frame.amplitude**2
        self.gain = float(rows.mean()) / frame.antennas
        factors = 1 / (frame.amplitude * np.sqrt(self.gain or 1))
        self.H = np.empty(frame.channel.shape, np.complex64)
        np.multiply(frame.channel.view(float), factors[:, None], out=as_parts(self.H), casting="same_kind")
        self.noise = float(np.sum(frame.noise_with_error * factors**2, axis=-1).mean())
        self.symbols = frame.symbols.swapaxes(0, 1).astype(np.complex64, order="C")
        self.shape = (frame.batch_shape[0], frame.fft_size, frame.antennas)
        self._bins = frame.bins

    def forward(self, spectrum: np.ndarray) -> np.ndarray:
        """Return H x on the used subcarriers."""
        return spectrum.take(self._bins, axis=1).swapaxes(0, 1) @ self.H.mT

    def adjoint(self, points: np.ndarray, spectrum: np.ndarray) -> None:
        """Write H^H times the points to the used subcarriers of a spectrum. Its other bins stay as they are."""
        spectrum[:, self._bins] = self._adjoint(points).swapaxes(0, 1)

    def largest_eigenvalue(self, steps: int = POWER_STEPS) -> float:
        """Return an estimate from below of the largest eigenvalue of H H^H, over all subcarriers."""
        users = self.symbols.shape[-1]
        vectors = self.symbols[:, :1] * np.exp(1j * np.arange(users)).astype(np.complex64)  # a start without symmetry
        for _ in range(steps):
            vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), np.float32(1e-30))
            vectors = self._adjoint(vectors) @ self.H.mT
        return float(np.linalg.norm(vectors, axis=-1).max())

    def _adjoint(self, points: np.ndarray) -> np.ndarray:
        product = points.conj() @ self.H
        return np.conjugate(product, out=product)


def as_parts(array: np.ndarray) -> np.ndarray:
    """Return a real view of a single-precision complex array. Real and imaginary parts alternate on the last axis."""
    return array.view(np.float32)


def flat_parts(array: np.ndarray) -> np.ndarray:
    """Return the view of ``as_parts`` in the flat form that the kernels take."""
    return as_parts(array).reshape(-1)
