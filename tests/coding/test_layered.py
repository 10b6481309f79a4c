"""Our layered decoder against Sionna's, and against a plain statement of its rule."""

import numpy as np
import pytest
from helpers import column, simulate

import slplink
from slplink.solvers import kernels


def over_awgn(code, snr_db, count, seed=0):
    """Messages, and the LLRs of their codewords in BPSK."""
    rng, snr = np.random.default_rng(seed), 10 ** (snr_db / 10)
    message = rng.random((count, code.k)) < 0.5
    signs = 2.0 * code.encode(message) - 1
    return message, 2 * snr * (signs + rng.normal(size=signs.shape) / np.sqrt(snr))


def bler(code, message, llr):
    return (code.decode(llr) != message).any(axis=1).mean()


@pytest.mark.parametrize(
    ("k", "n", "q"), [(12, 14, 2), (22, 25, None), (123, 134, 2), (720, 3600, 6), (8448, 25344, 8), (5000, 5600, 4)]
)
def test_every_kind_of_size_is_decoded_without_noise(k, n, q):
    code = slplink.LDPC(n, k / n, bits_per_symbol=q, decoder="layered")
    message = np.random.default_rng(0).random((3, 15, k)) < 0.5
    np.testing.assert_array_equal(code.decode(np.where(code.encode(message), np.inf, -np.inf)), message)


@pytest.mark.parametrize(
    ("n", "rate", "snr_db", "count"),
    [
        (128, 0.5, 3.3, 3000),
        pytest.param(800, 0.5, 1.9, 2000, marks=pytest.mark.slow),
        pytest.param(400, 0.9, 7.6, 3000, marks=pytest.mark.slow),
        pytest.param(600, 0.2, -2.5, 2000, marks=pytest.mark.slow),
        pytest.param(4800, 0.8, 5.05, 1000, marks=pytest.mark.slow),
    ],
)
def test_it_loses_at_most_a_tenth_of_a_db_near_a_bler_of_one_percent(n, rate, snr_db, count):
    theirs, ours = slplink.LDPC(n, rate, decoder="sionna"), slplink.LDPC(n, rate)
    reference = bler(theirs, *over_awgn(theirs, snr_db, count))
    assert 0.003 < reference < 0.05
    assert bler(ours, *over_awgn(ours, snr_db + 0.1, count)) <= reference


def test_a_word_is_decoded_alike_whatever_stands_beside_it():
    code = slplink.LDPC(128, 0.5, decoder="layered")
    message, llr = over_awgn(code, 1.0, 200)
    together = code.decode(llr)
    assert 20 < (together != message).any(axis=1).sum() < 180
    np.testing.assert_array_equal([code.decode(word) for word in llr], together)


def plain_decoder(checks, llr, iterations):
    def box_plus(a, b):
        return max(min(a, b) - max(0.625 - abs(a - b) / 4, 0) + max(0.625 - (a + b) / 4, 0), 0)

    beliefs, messages = llr.astype(float), np.zeros(checks.shape)
    for _ in range(iterations):
        for check, bits in enumerate(checks):
            incoming = beliefs[bits] - messages[check]
            least, others = 30, 30
            for size in np.abs(incoming):
                least, others = min(least, size), box_plus(others, max(least, size))
            sizes = np.where(np.abs(incoming) == least, others, box_plus(others, least))
            messages[check] = sizes * np.sign(incoming) * np.sign(incoming).prod()
            beliefs[bits] = incoming + messages[check]
        if not ((beliefs[checks] < 0).sum(axis=1) % 2).any():
            break
    return beliefs < 0


def test_the_kernel_follows_its_equations():
    rng = np.random.default_rng(0)
    checks = np.array([rng.choice(24, 4, replace=False) for _ in range(14)], np.uint32)
    llr, decided = rng.normal(1.5, 2, (70, 24)).astype(np.float32), np.empty((70, 24), bool)
    kernels.layered.decode(np.arange(0, 57, 4, dtype=np.uint32), checks.ravel(), llr, 3, decided)
    assert (
        np.mean([(plain_decoder(checks, word, 3) == got).all() for word, got in zip(llr, decided, strict=True)]) > 0.95
    )


@pytest.mark.parametrize(("modulation", "sinr_db"), [("16qam", 7), ("16apsk", 7.5)])
def test_a_run_takes_it_by_name_and_cannot_change_it_on_resuming(modulation, sinr_db, cli):
    keys = {"modulation": modulation, "sinr_db": sinr_db, "block_length": 50, "code_rate": 0.5}
    (theirs,) = column(simulate("ZF", decoder="sionna", out="run", **keys), "coded_ber")
    (ours,) = column(simulate("ZF", decoder="Layered", **keys), "coded_ber")
    assert column(simulate("ZF", **keys), "coded_ber") == [ours]  # it is the default
    assert theirs / 3 < ours < 1.3 * theirs and ours != theirs
    with pytest.raises(slplink.InputError, match="decoder"):
        simulate("ZF", decoder="layered", out="run", resume=True, **keys)
    with pytest.raises(slplink.InputError, match="decoder needs code_rate"):
        simulate("ZF", decoder="layered")
    with pytest.raises(slplink.InputError, match="unknown decoder 'fast'"):
        slplink.LDPC(100, 0.5, decoder="fast")
