"""The coded link."""

import copy
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import SMALL, near

import slplink
from slplink import LDPC, PSK, QAM, ZF, InputError, Link, RayleighChannel, Receiver, Transmitter
from slplink.backend import phy

CONSTELLATIONS = [*map(PSK, PSK.ORDERS), *map(QAM, QAM.ORDERS)]
CERTAIN = 20.0  # the size of an LLR without noise


def messages(k, count=16):
    return np.random.default_rng(k).random((count, k)) < 0.5


def without_noise(bits):
    return np.where(bits, CERTAIN, -CERTAIN)


def decodes_without_noise(code, count=16):
    sent = messages(code.k, count)
    return np.array_equal(code.decode(without_noise(code.encode(sent))), sent)


def interleave(e, q):
    """TS 38.212, 5.4.2.2, in its own letters."""
    length, f = e.shape[-1], np.empty_like(e)
    for j in range(length // q):
        for i in range(q):
            f[..., i + j * q] = e[..., i * length // q + j]
    return f


def sionna_codewords(sent, n):
    """Without the interleaver."""
    return phy().fec.ldpc.LDPC5GEncoder(sent.shape[-1], n)(sent.astype(np.float32)).numpy().astype(bool)


def accepted(k, n):
    try:
        return LDPC(n, k / n).k == k
    except InputError:
        return False


def peels(encoder, n):
    """Whether 20 rounds of solving each check with a single unknown find the punctured message bits."""
    checks, z = encoder.pcm, encoder.z
    unknown = np.zeros(encoder.n_ldpc, bool)
    unknown[: 2 * z] = True
    unknown[encoder.k_ldpc + 2 * z + n - encoder.k :] = True
    for _ in range(20):
        solvable = checks @ unknown == 1
        unknown &= checks.T @ solvable == 0
    return not unknown[: 2 * z].any()


@pytest.mark.parametrize(("modulation", "q", "sinr_db"), [("qpsk", 2, 1.5), ("256qam", 8, 14.5)])
def test_the_coded_link_with_zf_matches_sionnas_awgn_link(modulation, q, sinr_db):
    keys = SMALL | {"users": 4, "antennas": 6, "sinr_db": sinr_db, "modulation": modulation}
    (row,) = slplink.run(precoders="ZF", block_length=64, code_rate=0.5, realizations=512 // q, **keys).rows
    phy().config.seed = 9
    ldpc, mapping, no = phy().fec.ldpc, phy().mapping, 10 ** (-sinr_db / 10)
    encoder = ldpc.LDPC5GEncoder(32 * q, 64 * q, num_bits_per_symbol=q)
    bits = mapping.BinarySource()([2048 // q, 32 * q])
    y = phy().channel.AWGN()(mapping.Mapper("qam", q)(encoder(bits)), no)
    errors = (ldpc.LDPC5GDecoder(encoder)(mapping.Demapper("app", "qam", q)(y, no)) != bits).numpy()
    assert 0.1 < row["bler"] < 0.9
    assert near(row, "bler", errors.any(axis=1).mean())
    assert near(row, "coded_ber", errors.mean())


@pytest.mark.parametrize("constellation", CONSTELLATIONS, ids=repr)
def test_a_hand_built_link_interleaves_as_the_standard_says(constellation):
    q, slots = constellation.bits_per_symbol, 30
    code = LDPC(slots * q, 0.5)
    channel = RayleighChannel(users=2, antennas=2)
    link = Link(Transmitter(constellation, ZF(), code), channel, Receiver(constellation, code), slots)
    (outcome,) = link.run(realizations=2, sinr_db=40)
    sent = outcome.draw.message
    on_the_air = outcome.draw.bits.swapaxes(1, 2).reshape(2, 2, code.n)
    assert np.array_equal(on_the_air, interleave(sionna_codewords(sent, code.n), q))
    assert np.array_equal(outcome.decoded, sent)


@pytest.mark.parametrize("q", [None, 1, 7])
def test_the_code_alone_is_sionnas_with_the_bits_reordered(q):
    code, sent = LDPC(70, 0.5, bits_per_symbol=q, decoder="sionna"), messages(35, 64)
    plain = sionna_codewords(sent, 70)
    llr = 2 * (np.sign(plain - 0.5) + np.random.default_rng(0).normal(size=plain.shape))
    expected = phy().fec.ldpc.LDPC5GDecoder(phy().fec.ldpc.LDPC5GEncoder(35, 70))(llr).numpy()
    assert (expected != sent).any()
    assert np.array_equal(code.encode(sent), interleave(plain, q or 1))
    assert np.array_equal(code.decode(interleave(llr, q or 1)), expected)


def test_a_used_code_gets_the_interleaver_in_place_and_is_copied_for_another_modulation():
    code, sent = LDPC(48, 0.5), messages(24)
    plain = code.encode(sent)
    assert Transmitter(QAM(16), ZF(), code).code is code
    assert Receiver(QAM(16), code).code is code
    assert np.array_equal(code.encode(sent), interleave(plain, 4))
    other = Receiver(PSK(8), code).code
    assert np.array_equal(other.encode(sent), interleave(plain, 3))
    assert np.array_equal(code.encode(sent), interleave(plain, 4))


def test_a_users_own_code_passes_through():
    own = SimpleNamespace(k=5, n=7)
    assert Transmitter(QAM(16), ZF(), own).code is own
    assert Receiver(QAM(16), own).code is own
    assert vars(own) == {"k": 5, "n": 7}
    assert Receiver(QAM(16)).code is None


def test_a_length_must_fill_whole_symbols():
    code = LDPC(100, 0.5)
    with pytest.raises(InputError, match="length = 100: must be a multiple of the 3 bits per symbol"):
        Transmitter(PSK(8), ZF(), code)
    with pytest.raises(InputError, match="multiple of the 8"):
        Receiver(QAM(256), code)
    with pytest.raises(InputError, match="multiple of the 6"):
        LDPC(100, 0.5, bits_per_symbol=6)
    assert code.bits_per_symbol is None


@pytest.mark.parametrize(("k", "n"), [(720, 3600), (720, 3599), (800, 4000), (3872, 11616), (8448, 25344)])
def test_a_code_that_sends_all_its_parity_bits_works(k, n):
    assert decodes_without_noise(LDPC(n, k / n), count=1)


@pytest.mark.parametrize(("k", "n"), [(12, 13), (22, 24), (37, 40), (123, 133)])
def test_a_size_that_sionna_cannot_decode_is_refused_and_one_more_bit_is_enough(k, n):
    sent = messages(k)
    decoder = phy().fec.ldpc.LDPC5GDecoder(phy().fec.ldpc.LDPC5GEncoder(k, n))
    assert (decoder(without_noise(sionna_codewords(sent, n))).numpy() != sent).any()
    with pytest.raises(InputError, match=f"fewer than {n + 1} bits, even without noise"):
        LDPC(n, k / n)
    assert decodes_without_noise(LDPC(n + 1, k / (n + 1)))


def test_the_short_codes_that_are_refused_are_those_whose_punctured_bits_stay_unknown():
    refused = 0
    for k in range(12, 293):  # base graph 2 at every rate
        encoder = phy().fec.ldpc.LDPC5GEncoder(k, 2 * k)
        shortest = next(n for n in range(k, 2 * k) if k / n <= 0.925)
        for n in (shortest, shortest + 1):
            assert accepted(k, n) == peels(encoder, n), (k, n)
            refused += not accepted(k, n)
    assert refused == 19


def test_the_limits_are_where_the_docs_put_them():
    inside = [(12, 60), (185, 200), (3824, 19120), (3825, 11475), (8448, 9133)]
    outside = [(11, 22), (12, 61), (186, 201), (3824, 19121), (3825, 11476), (8448, 9132), (8449, 16898)]
    assert all(accepted(k, n) for k, n in inside)
    assert not any(accepted(k, n) for k, n in outside)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((2, 0.5), "block_length"),
        ((512, 0.2), "rate 0.2 on 512 bits .* 102/512, and 5G LDPC takes 1/5"),
        ((12000, 0.333), "3996/12000, and 5G LDPC takes 1/3"),
        ((128, float("nan")), "code rate nan"),
        ((128.5, 0.5), "length = 128.5"),
        ((128, 0.5, 0), "iterations = 0"),
    ],
)
def test_a_refusal_names_its_cause(arguments, words):
    with pytest.raises(InputError, match=words):
        LDPC(*arguments)


def test_building_and_refusing_load_no_framework():
    script = """
import contextlib, sys, slplink
slplink.Receiver(slplink.QAM(16), slplink.LDPC(4000, 0.2))
with contextlib.suppress(slplink.InputError):
    slplink.LDPC(24, 22 / 24)
assert not {"tensorflow", "torch", "sionna"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_sionnas_global_precision_changes_nothing(monkeypatch):
    # LLRs this weak are lost in single precision and count in double.
    llr = 0.01 * np.random.default_rng(0).normal(size=(64, 128))
    expected = LDPC(128, 0.5).decode(llr)
    monkeypatch.setattr(phy().config, "precision", "double")
    code = LDPC(128, 0.5)
    assert np.array_equal(code.decode(llr), expected)
    assert decodes_without_noise(code)


def test_a_code_can_be_copied_and_pickled_before_and_after_use():
    code, sent = LDPC(np.int64(48), 0.5, np.int64(10), bits_per_symbol=4), messages(24)
    expected = interleave(sionna_codewords(sent, 48), 4)
    for _ in ("before", "after"):
        for twin in (copy.deepcopy(code), pickle.loads(pickle.dumps(code)), code):
            assert np.array_equal(twin.encode(sent), expected)


def test_a_codeword_must_fill_the_block():
    code = LDPC(64, 0.5)
    with pytest.raises(slplink.InputError, match="block_length = 1 holds 2"):
        slplink.Link(Transmitter(PSK(4), ZF(), code), slplink.RayleighChannel(users=2, antennas=2), Receiver(PSK(4)))
