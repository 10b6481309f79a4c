"""A channel's mean gain: scaling it to 1, and warning where it is far from that."""

import math

import numpy as np

FAR_FROM_ONE_DB = 3


def unit_rows(channels: np.ndarray) -> np.ndarray:
    """Each user's row with mean gain 1. A row of zeros stays as it is."""
    gain = np.mean(np.abs(channels) ** 2, axis=-1, keepdims=True)
    return channels / np.sqrt(np.where(gain > 0, gain, 1))


def path_loss_warnings(name: str, gain: float, snr_db: list[float], key: str = "snr_db") -> list[str]:
    """``snr_db`` is P / sigma^2 at the transmitter, which is what a user receives only if the gain is 1."""
    gain_db = 10 * math.log10(gain) if gain > 0 else -math.inf
    if abs(gain_db) <= FAR_FROM_ONE_DB:
        return []

    def span(shift: float) -> str:
        return " to ".join(dict.fromkeys(f"{level + shift:.1f}" for level in (min(snr_db), max(snr_db))))

    ratio = "SNR" if key == "snr_db" else "Eb/N0"
    return [
        f"The mean gain of {name} is {gain_db:.1f} dB, so {key} = {span(0)} is a received {ratio} of "
        f"{span(gain_db)} dB, whatever the noise_variance. "
        "Unless you mean that, set channel_normalize to overall, or to user."
    ]
