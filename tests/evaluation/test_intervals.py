"""Moments, and how often the intervals hold the truth."""

import numpy as np
from helpers import near, q_function
from scipy import stats

from slplink import PSK, ZF, Evaluator, Link, RayleighChannel, Receiver, Transmitter


def test_intervals_cover_with_long_coherence_blocks():
    """One user on four antennas at a fixed power: the SNR is Gamma distributed, and constant over a block."""
    link = Link(Transmitter(PSK(2), ZF()), RayleighChannel(users=1, antennas=4), Receiver(PSK(2)), block_length=200)
    truth = stats.gamma(4).expect(lambda gain: q_function(np.sqrt(2 * gain / 10**0.3)))
    hits = np.zeros(2)
    for seed in range(200):
        evaluator = Evaluator()
        evaluator.update(next(link.send(link.draw(range(64), seed), [-3], balance=True)))
        row = evaluator.summary()
        hits += [near(row, name, truth, widths=1) for name in ("ber", "ber_expected")]
    assert ((hits >= 180) & (hits <= 198)).all(), hits
