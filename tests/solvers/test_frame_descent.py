"""CI-OFDM's kernel against a plain transcription of its first steps, at sizes that do not fill the vectors."""

import numpy as np
import pytest
import textbook_ofdm
from helpers import distance, random_frame, simulate_ofdm

import slplink
from slplink.solvers.frame_channel import FrameChannel
from slplink.solvers.front_end_sets import limits_of
from slplink.solvers.waveform_descent import WaveformDescent


def two_steps_for_qpsk(frame, channel, clip):
    """At so large a budget, only the set limits the samples. A region of QPSK is a quadrant."""
    (L, F), K, N, Nt = frame.batch_shape, frame.users, frame.fft_size, frame.antennas
    gain = np.sqrt(Nt * N / F * (Nt - K + 1) / K)
    least, most = np.sqrt(K * F / N), np.sqrt(max(channel.largest_eigenvalue(), Nt))
    x, dft, free = np.zeros((L, N, Nt), complex), textbook_ofdm.dft(N)[frame.bins], 1.0
    for length, momentum in ((1, 0), (2, 1 / 4)):
        y = np.einsum("fkn,ft,ltn->lfk", channel.H, dft, x)
        signs = np.sign(frame.symbols.view(float))
        misses = (signs * np.maximum(signs * (gain * frame.symbols - y).view(float), 0)).view(complex)
        direction = np.einsum("fkn,ft,lfk->ltn", channel.H.conj(), dft.conj(), misses)
        x, free = clip(x + length / (least + np.sqrt(free) * (most - least)) ** 2 * direction + momentum * x)
    return x


def onto_disc(v):
    return v / np.maximum(np.abs(v), 1), 1 - np.mean(np.abs(v) > 1) / 2


def onto_square(v):
    parts = np.ascontiguousarray(v).view(float)
    return parts.clip(-(0.5**0.5), 0.5**0.5).view(complex), np.mean(np.abs(parts) < 0.5**0.5)


@pytest.mark.parametrize(("front_end", "clip"), [("envelope", onto_disc), ("1bit", onto_square)])
@pytest.mark.parametrize(("users", "antennas", "count", "fft_size", "length"), [(3, 5, 7, 30, 2), (5, 21, 10, 22, 1)])
def test_the_first_steps_are_those_of_the_equations(front_end, clip, users, antennas, count, fft_size, length):
    frame = random_frame(users, antennas, "qpsk", count, fft_size, length, power_budget=10, front_end=front_end)
    channel = FrameChannel(frame)
    with limits_of(frame.front_end, antennas, fft_size) as limits:
        descent = WaveformDescent(frame, channel, limits, None)
        descent.advance(np.zeros(2))
    assert distance(descent.x, two_steps_for_qpsk(frame, channel, clip)) < 1e-4


def test_a_run_with_qam_precodes_no_frames_for_training(monkeypatch):
    monkeypatch.setattr("slplink.core.known_gain._with_other_symbols", lambda *_: pytest.fail("a frame was trained"))
    keys = {"users": 4, "antennas": 8, "modulation": "16qam", "subcarriers": 64, "fft_size": 128, "realizations": 8}
    (row,) = simulate_ofdm(slplink.CIOFDM, **keys, snr_db=25, front_end="peak(backoff_db=3)").rows
    assert row["ber"] < 1e-3


def test_pilots_arrive_at_their_points_while_the_data_are_pushed():
    frame = random_frame(4, 5, "qpsk", length=2, power_budget=1e5)
    frame.pilot_symbols = (1,)
    margins = frame.margins(frame.from_time(slplink.CIOFDM().solve_frame(frame)))
    data, pilots = margins.max(axis=(1, 2)) / margins.min(axis=(1, 2))
    assert pilots < 1.1 and data > 1.5
