"""``OFDMPrecoder`` between Sionna's own mapper, channel, estimator, equaliser and demapper."""

import numpy as np
import pytest
import textbook
import textbook_ofdm
from frameworks import array, in_graph, only_sionna_1, tensor
from helpers import FRAMES_ONLY, distance, gaussian

import slplink
from slplink import InputError, blocks
from slplink.backend import phy
from slplink.precoders.built_in import SCHEMES

USERS, SYMBOLS, FFT_SIZE, PILOT_SYMBOL = 4, 6, 12, 1
CARRIERS, DATA_SYMBOLS = [1, 2, 3, 4, 5, 7, 8, 9], [0, 2, 3, 4, 5]
ofdm, mapping = phy().ofdm, phy().mapping


class Downlink:
    def __init__(self, bits=2, antennas=5, batch=3, moving=False, receivers=USERS, precision="double", pilots=True):
        rng, self.precision = np.random.default_rng(0), {"precision": precision}
        phy().config.seed = 0
        self.grid = ofdm.ResourceGrid(
            *(SYMBOLS, FFT_SIZE, 15e3, 1, USERS),
            num_guard_carriers=(1, 2),
            dc_null=True,
            **({"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [PILOT_SYMBOL]} if pilots else {}),
            **self.precision,
        )
        self.streams = phy().mimo.StreamManagement(np.ones((receivers, 1), int), USERS)
        self.constellation = mapping.Constellation("qam", bits, **self.precision)
        self.bits = rng.integers(2, size=(batch, 1, USERS, int(self.grid.num_data_symbols) * bits))
        self.symbols = mapping.Mapper(constellation=self.constellation, **self.precision)(tensor(self.bits))
        self.x = ofdm.ResourceGridMapper(self.grid, **self.precision)(self.symbols)
        h = gaussian(rng, batch, receivers, USERS // receivers, 1, antennas, SYMBOLS if moving else 1, FFT_SIZE)
        self.h = tensor((h * np.ones((SYMBOLS, 1))).astype(array(self.x).dtype))

    def block(self, scheme="ActiveSet", **options):
        return blocks.OFDMPrecoder(
            self.grid, self.streams, self.constellation, scheme, True, **self.precision, **options
        )

    def received(self, x_precoded, no=None):
        return phy().channel.ApplyOFDMChannel(**self.precision)(x_precoded, self.h, no)

    def equalised(self, y, h_effective, no):
        return ofdm.LMMSEEqualizer(self.grid, self.streams, **self.precision)(y, h_effective, 0.0, no)

    def llr(self, precoder, no):
        x_precoded, h_effective = precoder(self.x, self.h, no)
        x_hat, no_effective = self.equalised(self.received(x_precoded, no), h_effective, no)
        return array(mapping.Demapper("app", constellation=self.constellation, **self.precision)(x_hat, no_effective))


def energy(x_precoded):
    """``[batch, symbols, fft_size]``"""
    return (np.abs(array(x_precoded)) ** 2).sum(axis=(1, 2))


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("pilots", [True, False])
def test_it_has_the_shapes_types_and_mean_power_of_sionnas_precoder(precision, pilots):
    link = Downlink(antennas=8, batch=64, precision=precision, pilots=pilots)
    single = Downlink(antennas=8, batch=64, precision="single", pilots=pilots)  # Sionna 1's has no other
    theirs = ofdm.RZFPrecoder(single.grid, single.streams, True)(single.x, single.h)
    for budget in ("slot", "block", "grid"):
        ours = link.block(budget=budget)(link.x, link.h)
        assert [(each.shape, each.dtype) for each in ours] == [(each.shape, link.x.dtype) for each in theirs]
        assert energy(ours[0]).mean() == pytest.approx(energy(theirs[0]).mean(), rel=0.02)
        assert np.flatnonzero(energy(ours[0]).any(axis=(0, 1))).tolist() == CARRIERS
    alone = blocks.OFDMPrecoder(link.grid, link.streams, "qpsk", budget="grid", precision=precision)(link.x, link.h)
    assert np.array_equal(array(alone), array(ours[0]))


def test_the_budget_says_what_shares_a_gain():
    link = Downlink()
    sent = {budget: link.block(budget=budget)(link.x, link.h) for budget in ("slot", "block", "grid")}
    spent = {budget: energy(x)[..., CARRIERS] for budget, (x, _) in sent.items()}
    gain = {budget: array(h)[:, 0, 0, 0, 0, DATA_SYMBOLS].real for budget, (_, h) in sent.items()}
    assert np.ptp(spent["slot"][:, DATA_SYMBOLS], axis=1).max() < 1e-9 < np.ptp(gain["slot"], axis=1).min()
    np.testing.assert_allclose(spent["block"].mean(axis=1), USERS)
    assert np.ptp(gain["block"], axis=1).max() < 1e-9 < np.ptp(gain["block"], axis=2).min()
    np.testing.assert_allclose(spent["grid"].mean(axis=(1, 2)), USERS)
    assert np.ptp(gain["grid"], axis=(1, 2)).max() < 1e-9


@pytest.mark.parametrize(("bits", "modulation"), [(2, "qpsk"), (4, "16qam")])
@pytest.mark.parametrize("moving", [False, True])
def test_each_element_is_the_optimum_times_the_gain_that_the_receiver_is_told(bits, modulation, moving):
    link = Downlink(bits, moving=moving)
    x, h_effective = map(array, link.block()(link.x, link.h))
    for batch, symbol, position in ((0, 0, 0), (1, 3, 5), (2, 5, 7)):
        at = (symbol, CARRIERS[position])
        channel, symbols = array(link.h)[batch, :, 0, 0, :, *at], array(link.x)[batch, 0, :, *at]
        expected = textbook.stated_optimum(slplink.Problem(channel, symbols, slplink.make_constellation(modulation)))
        told = h_effective[batch, :, 0, 0, :, symbol, position]
        np.testing.assert_allclose(told, told[0, 0].real * np.eye(USERS))
        assert distance(x[batch, 0, :, *at], told[0, 0] * expected) < 1e-6


@pytest.mark.parametrize("receivers", [4, 2, 1])
def test_sionnas_equaliser_recovers_the_symbols(receivers):
    link = Downlink(bits=6, receivers=receivers, moving=True)
    x, h_effective = link.block("ZF")(link.x, link.h)
    x_hat, _ = link.equalised(link.received(x), h_effective, 1e-9)
    np.testing.assert_allclose(array(x_hat), array(link.symbols), atol=1e-6)


@pytest.mark.parametrize(("scheme", "budget"), [("ActiveSet", "block"), ("ZF", "grid"), ("CI-MMSE", "block")])
def test_sionnas_estimator_finds_the_gain_from_the_pilots(scheme, budget):
    link = Downlink(bits=4, precision="single")
    x, h_effective = link.block(scheme, budget=budget)(link.x, link.h, 0.0 if scheme == "ZF" else 0.1)
    estimate, _ = ofdm.LSChannelEstimator(link.grid, "nn")(link.received(x), 0.0)
    for user in range(USERS):  # whose pilots lie on every fourth subcarrier
        found, told = (array(h)[:, user, 0, 0, user, :, user::USERS] for h in (estimate, h_effective))
        np.testing.assert_allclose(found, told, rtol=1e-4)


@pytest.mark.parametrize("scheme", ["ZF", "RZF", "MRT", "MMSE"])
def test_the_llrs_predict_the_errors_that_occur(scheme):
    link = Downlink(bits=4, antennas=6, batch=40)
    llr = link.llr(link.block(scheme), no=0.3)
    errors, predicted = np.mean((llr > 0) != link.bits), np.mean(1 / (1 + np.exp(np.abs(llr))))
    assert predicted == pytest.approx(errors, rel=0.15)


def test_slp_makes_fewer_errors_than_sionnas_zero_forcing_at_full_load():
    link = Downlink(antennas=USERS, batch=40, precision="single")
    sionnas = ofdm.RZFPrecoder(link.grid, link.streams, True)
    zf, slp = (link.llr(precoder, no=0.05) for precoder in (lambda x, h, no: sionnas(x, h), link.block()))
    assert np.sum((slp > 0) != link.bits) < 0.5 * np.sum((zf > 0) != link.bits)


@pytest.mark.filterwarnings("ignore:blocks.OFDMPrecoder")
@pytest.mark.parametrize(
    "scheme",
    sorted(
        {name for name, cls in SCHEMES.items() if not cls.fits_front_end}
        - {"Jacobian-ADMM", "LocalMMSE", "MRT", "RIS-SLP", "RIS-ZF", "THP", "VP", *FRAMES_ONLY}
    ),
)
def test_every_scheme_delivers_its_bits(scheme):
    link = Downlink(antennas=8, batch=1)
    assert np.array_equal(link.llr(link.block(scheme), no=1e-3) > 0, link.bits)


class BlockZF(slplink.Precoder):
    def __init__(self, scale=1.0):
        self.scale, self.shapes = scale, []

    def solve_block(self, block):
        self.shapes.append(block.symbols.shape)
        return self.scale * block.symbols @ np.linalg.pinv(block.channel).T


@pytest.mark.parametrize("moving", [False, True])
def test_a_users_scheme_sees_blocks_and_scores_as_the_built_in_whatever_its_scale(moving):
    link, scheme = Downlink(bits=4, moving=moving), BlockZF(scale=30)
    for theirs, ours in zip(link.block(scheme)(link.x, link.h), link.block("ZF")(link.x, link.h), strict=True):
        np.testing.assert_allclose(array(theirs), array(ours), atol=1e-8)
    length = 1 if moving else len(DATA_SYMBOLS)
    trials = 4 if moving else 1  # at another target
    assert scheme.shapes == [(length, USERS)] * (3 * len(CARRIERS) * len(DATA_SYMBOLS) // length + trials)


def test_slots_without_a_solution_are_counted_and_give_no_false_confidence():
    link = Downlink(antennas=3, batch=6)
    block = link.block()
    with pytest.warns(UserWarning, match=r"not ok \(infeasible\)"):
        silent = energy(block(link.x, link.h)[0])[:, DATA_SYMBOLS][..., CARRIERS] == 0
        assert (block.slots, block.failures) == (silent.size, silent.sum())
        llr = link.llr(block, no=0.01).reshape(6, USERS, *silent.shape[1:], 2)
    assert 0 < silent.mean() < 1 and np.isfinite(llr).all()
    assert np.abs(np.moveaxis(llr, 1, -1)[silent]).max() < 1e-3


@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_graph_gives_the_same_answer(precision):
    link = Downlink(precision=precision)
    block = link.block("CI-MMSE")
    for compiled, eager in zip(in_graph(block)(link.x, link.h, 0.1), block(link.x, link.h, 0.1), strict=True):
        assert np.array_equal(array(compiled), array(eager))


@only_sionna_1
def test_a_graph_may_leave_the_batch_open_and_xla_is_refused():
    import tensorflow as tf

    link = Downlink()
    block, signature = link.block(), [tf.TensorSpec([None, *each.shape[1:]], each.dtype) for each in (link.x, link.h)]
    assert np.array_equal(tf.function(block, input_signature=signature)(link.x, link.h)[0], block(link.x, link.h)[0])
    with pytest.raises(Exception, match="OFDMPrecoder runs a solver outside TensorFlow"):
        tf.function(block, jit_compile=True)(link.x, link.h)


def test_what_it_cannot_serve_is_refused_by_name():
    link, management = Downlink(bits=4), phy().mimo.StreamManagement
    two_transmitters = ofdm.ResourceGrid(SYMBOLS, FFT_SIZE, 15e3, 2, 2), management(np.eye(2, dtype=int), 2)
    refusals = {
        "one transmitter, not 2": lambda: blocks.OFDMPrecoder(*two_transmitters, "qpsk"),
        "has 4 streams, but": lambda: blocks.OFDMPrecoder(link.grid, management(np.ones((2, 1), int), 2), "qpsk"),
        "takes Sionna's ResourceGrid": lambda: blocks.OFDMPrecoder(link.streams, link.grid, "qpsk"),
        "QAM needs one gain for many slots": lambda: link.block(budget="slot"),
        "budget = 'frame'": lambda: link.block(budget="frame"),
        "ActiveSet": lambda: link.block("ActivSet"),
        "x has shape": lambda: link.block()(link.x[..., 1:], link.h),
        "one receive antenna for each stream": lambda: link.block()(link.x, link.h[:, :2]),
        "is not a point of": lambda: link.block()(2 * link.x, link.h),
        "one alpha for the whole call": lambda: link.block()(link.x, link.h, tensor(np.array([0.1, 0.2, 0.3]))),
        "PSK": lambda: link.block("Robust")(link.x, link.h),
    }
    for cause, call in refusals.items():
        with pytest.raises(InputError, match=cause):
            call()


@pytest.mark.parametrize("budget", ["slot", "block", "grid"])
def test_pilots_that_take_the_datas_power_are_pointed_out(budget, recwarn):
    link = Downlink(antennas=USERS, batch=1)
    h = array(link.h).copy()
    h[0, 0, ..., CARRIERS[0]] = h[0, 1, ..., CARRIERS[0]] + 1e-3 * h[0, 0, ..., CARRIERS[0]]  # two users nearly alike
    x = array(link.x).copy()
    x[0, 0, 0, DATA_SYMBOLS] = x[0, 0, 1, DATA_SYMBOLS]  # with the same data, which SLP serves cheaply
    with_noise = energy(link.block(budget=budget)(tensor(x), tensor(h), 0.1)[0])
    assert not [each for each in recwarn if "pilots" in str(each.message)]
    with pytest.warns(UserWarning, match="pilots take over 90% of the power"):
        without = energy(link.block(budget=budget)(tensor(x), tensor(h))[0])
    assert without[0, DATA_SYMBOLS, CARRIERS[0]].mean() < 0.1 * with_noise[0, DATA_SYMBOLS, CARRIERS[0]].mean()


@pytest.mark.parametrize(("scheme", "receivers", "warns"), [("MRT", 1, True), ("MRT", 2, False), ("PSLP-LA", 1, False)])
def test_an_error_that_a_single_receiver_cannot_be_told_is_pointed_out(scheme, receivers, warns, recwarn):
    link = Downlink(receivers=receivers)
    link.block(scheme)(link.x, link.h, 0.1)
    assert any("too confident" in str(each.message) for each in recwarn) == warns


@pytest.mark.filterwarnings("ignore:blocks.OFDMPrecoder")
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_a_dead_subcarrier_leaves_the_others_their_share_at_any_scale(scale):
    link = Downlink(pilots=False)
    h = array(link.h) * scale
    h[..., CARRIERS[0]] = 0
    h[:, 0, ..., CARRIERS[1]] = 0
    x, h_effective = link.block(budget="grid")(link.x, tensor(h))
    np.testing.assert_allclose(energy(x)[..., CARRIERS[1:]].mean(axis=(1, 2)), USERS - 1 / len(CARRIERS[1:]))
    told = array(h_effective)[:, 0, 0, 0, 0].real
    assert 1e-8 < told[..., 1].mean() / told[..., 2:].mean() < 1e-4


def test_a_users_copy_of_slp_is_told_at_the_apex_of_its_regions():
    class Copy(slplink.ActiveSet):
        pass

    link, psk = Downlink(), slplink.PSK(8)
    points = psk.points[np.random.default_rng(0).integers(8, size=link.x.shape)]
    schemes = (
        blocks.OFDMPrecoder(link.grid, link.streams, psk, each, True, **link.precision) for each in (Copy, "ActiveSet")
    )
    theirs, ours = (array(block(tensor(points), link.h, 0.1)[1]) for block in schemes)
    np.testing.assert_allclose(theirs, ours, atol=1e-7)


def test_the_effective_channel_holds_each_users_own_gain_and_its_interference():
    rng, qpsk, length = np.random.default_rng(0), slplink.PSK(4), 400
    grid = ofdm.ResourceGrid(length, 1, 15e3, 1, 3)
    block = blocks.OFDMPrecoder(grid, phy().mimo.StreamManagement(np.ones((3, 1), int), 3), qpsk, "MRT", True)
    H = gaussian(rng, 3, 3) * [[1], [0.6], [1.4]]
    symbols = rng.choice(qpsk.points, (1, 1, 3, length, 1)).astype(np.complex64)
    h = H.reshape(1, 3, 1, 1, 3, 1, 1).astype(np.complex64)
    told = np.abs(array(block(tensor(symbols), tensor(h), 0.1)[1])[0, :, 0, 0, :, 0, 0])
    true = np.abs(H @ H.conj().T)
    true *= np.trace(told) / np.trace(true)
    np.testing.assert_allclose(np.diag(told), np.diag(true), rtol=0.15)
    interference = [np.linalg.norm(each - np.diag(np.diag(each)), axis=1) for each in (told, true)]
    np.testing.assert_allclose(*interference, rtol=0.15)


@pytest.mark.parametrize("scheme", ["ZF", "ActiveSet", "RZF", "CI-MMSE"])
@pytest.mark.parametrize("budget", ["slot", "block", "grid"])
def test_a_user_without_a_path_leaves_the_others_served(scheme, budget):
    link = Downlink(antennas=8)
    h = array(link.h).copy()
    h[0, 2] = 0
    h[1, 0, ..., CARRIERS[1]] = 0
    link.h, block = tensor(h), link.block(scheme, budget=budget)
    with pytest.warns(slplink.ChannelWarning, match="channel is zero"):
        llr = link.llr(block, 1e-3)
        sent = energy(block(link.x, link.h, 1e-3)[0])
    wrong = ((llr > 0) != link.bits)[:, 0].mean(axis=-1)
    assert np.isfinite(llr).all() and block.failures == 0
    assert np.argwhere(wrong > 0).tolist() == [[0, 2], [1, 0]]
    assert np.abs(llr[0, 0, 2]).max() < 0.01
    assert sent[0].mean() / sent[2].mean() == pytest.approx(3 / 4)  # as with Sionna's unit-norm columns


def test_a_modulo_scheme_is_refused_by_name():
    with pytest.raises(slplink.UnsupportedError, match="VP needs a ModuloReceiver"):
        Downlink().block("VP")


def in_time(x_precoded):
    """By Sionna's own modulator, as ``[batch, symbols, fft_size, antennas]``."""
    samples = array(ofdm.OFDMModulator(precision="double")(x_precoded))
    return samples.reshape(len(samples), -1, SYMBOLS, FFT_SIZE).transpose(0, 2, 3, 1)


@pytest.mark.parametrize("moving", [False, True])
def test_a_front_end_acts_on_the_samples_of_sionnas_modulator(moving):
    link = Downlink(bits=4, antennas=8, moving=moving)
    ideal = in_time(link.block("ZF", budget="grid")(link.x, link.h, 0.01)[0])
    x, h_effective = link.block("ZF", budget="grid", front_end="peak(backoff_db=2)")(link.x, link.h, 0.01)
    level = np.sqrt(np.mean(np.abs(ideal) ** 2, axis=(1, 2, 3), keepdims=True))
    driven = ideal * 10**-0.1
    assert distance(in_time(x), driven / np.maximum(np.abs(driven) / level, 1)) < 1e-6
    assert energy(x)[..., 0].all()  # a guard

    x_hat, no_effective = link.equalised(link.received(x), h_effective, 1e-12)
    errors = array(x_hat) - array(link.symbols)
    assert abs(np.vdot(array(link.symbols), errors).real) / errors.size < 0.02  # so the gain is right
    assert np.mean(np.abs(errors) ** 2) == pytest.approx(array(no_effective).mean(), rel=0.25)


def test_mmse_is_regularised_for_the_power_that_a_back_off_leaves():
    link = Downlink(pilots=False)
    backed_off, _ = link.block("MMSE", budget="grid", front_end="peak(backoff_db=20)")(link.x, link.h, 0.001)
    plain, _ = link.block("MMSE", budget="grid")(link.x, link.h, 0.1)
    assert distance(10 * array(backed_off), array(plain)) < 1e-6


@pytest.mark.parametrize("scheme", ["CI-OFDM", "SQUID"])
def test_a_scheme_for_frames_sends_one_bit_samples_and_delivers_its_bits(scheme):
    link = Downlink(antennas=48, pilots=False)
    block = link.block(scheme, front_end="1bit")
    samples = in_time(block(link.x, link.h, 0.1)[0])
    assert np.allclose(np.abs(samples.real), np.sqrt(USERS * len(CARRIERS) / (2 * 48 * FFT_SIZE)))
    assert np.allclose(textbook_ofdm.papr_db(samples), 0, atol=1e-5)
    assert np.array_equal(link.llr(block, no=0.1) > 0, link.bits)


def test_what_cannot_act_in_time_is_refused():
    with pytest.raises(InputError, match="without pilots"):
        Downlink().block("CI-OFDM")
    with pytest.raises(InputError, match="acts on time samples"):
        Downlink().block("MaxMargin", front_end="1bit")
    link = Downlink(pilots=False, moving=True)
    with pytest.raises(InputError, match="same channel in all OFDM symbols"):
        link.block("CI-OFDM")(link.x, link.h)


class EachAntenna(slplink.PowerLimit):
    def load(self, x):
        return x.shape[-1] * np.abs(x) ** 2


class OneFrame(slplink.Precoder):
    def solve_frame(self, frame):
        return frame.to_time((np.linalg.pinv(frame.channel) @ frame.symbols[..., None])[..., 0])


@pytest.mark.parametrize(
    ("scheme", "budget", "pilots"), [("ZF", "block", False), ("ActiveSet", "grid", True), (OneFrame, "grid", False)]
)
def test_a_new_power_limit_acts_in_the_block(scheme, budget, pilots):
    link = Downlink(pilots=pilots)
    x, effective = link.block(scheme, budget=budget, power_limit=EachAntenna)(link.x, link.h, 0.01)
    by_antenna = np.mean(np.abs(array(x)[:, 0][..., CARRIERS]) ** 2, axis=2)  # [batch, antennas, subcarriers]
    hottest = by_antenna.max(axis=1) if budget == "block" else by_antenna.mean(axis=2).max(axis=1)
    np.testing.assert_allclose(hottest, USERS / 5)
    if scheme != "ActiveSet":
        np.testing.assert_allclose(
            array(link.equalised(link.received(x), effective, 1e-12)[0]), array(link.symbols), atol=1e-5
        )
