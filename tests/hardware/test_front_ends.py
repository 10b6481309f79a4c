"""The sets, their projections, and what any scheme's signal becomes behind them."""

import numpy as np
import pytest
import textbook_limited as plain
from helpers import FRAMES_ONLY, gaussian, limited_problem, random_problem

import slplink
from slplink import DAC, FrontEnd, InputError, Peak, Phases, Rapp, make_front_end
from slplink.precoders.built_in import SCHEMES


class Ternary(FrontEnd):
    points = (0, 1.2, -1.2, 1.2j, -1.2j)


class Ring(FrontEnd):
    def project(self, x):
        return np.exp(1j * np.angle(x)) * np.clip(np.abs(x), 0.8, 1.1)


class Box(FrontEnd):
    convex = True

    def project(self, x):
        return np.clip(x.real, -(0.5**0.5), 0.5**0.5) + 1j * np.clip(x.imag, -(0.5**0.5), 0.5**0.5)


def is_one_of(values, points):
    return np.abs(values[..., None] - np.asarray(points)).min(axis=-1) < 1e-9


TWO_BIT = np.array([-1.5, -0.5, 0.5, 1.5]) * 0.9957 / np.sqrt(2 * 0.8812)  # Max's step and distortion
SETS = {  # of one antenna, in units of sqrt(P / Nt), with the share of the budget that may be spent
    "peak": (lambda x: np.abs(x) <= 1 + 1e-9, 1),
    "peak(backoff_db=3)": (lambda x: np.abs(x) <= 1 + 1e-9, 10**-0.3),
    "Rapp(backoff_db=1, smoothness=3)": (lambda x: np.abs(x) <= 1 + 1e-9, 10**-0.1),
    "Saleh(backoff_db=2)": (lambda x: np.abs(x) <= 1 + 1e-9, 10**-0.2),
    "envelope": (lambda x: np.isclose(np.abs(x), 1), 1),
    "1bit": (lambda x: np.isclose(x**4, -1), 1),
    "2-phase": (lambda x: np.isclose(x**2, 1), 1),
    "3-phase": (lambda x: np.isclose(x**3, 1), 1),
    "8-phase": (lambda x: np.isclose(x**8, 1), 1),
    "2bit": (lambda x: np.abs(x.view(float)[..., None] - TWO_BIT).min(axis=-1) < 2e-4, 1),
    Ternary: (lambda x: is_one_of(x, Ternary.points), 1),
    Ring: (lambda x: np.abs(np.abs(x) - 0.95) <= 0.15 + 1e-9, 1),
    Box: (lambda x: np.abs(x.view(float)) <= 0.5**0.5 + 1e-9, 1),
}
HARD = ["plain", "path loss", "unequal losses", "twins", "silent user", "overloaded"]


def hard_problem(kind, front_end, modulation, seed):
    users, antennas = (7, 3) if kind == "overloaded" else (3, 4)
    problem = limited_problem(users, antennas, modulation, front_end, (2, 2), 3.7, seed=seed, unequal=seed % 2)
    channel = problem.channel[:, :1].copy()
    channel *= {"path loss": 1e-7, "unequal losses": np.logspace(0, -5, users)[:, None]}.get(kind, 1)
    if kind in ("twins", "silent user"):
        channel[..., 1, :] = channel[..., 0, :] * (kind == "twins")
    return problem.with_channel(channel)


def must_refuse(name, front_end, kind, modulation):
    """What the manual says that each scheme cannot serve."""
    constant_envelope = front_end in ("envelope", "1bit", "2-phase", "3-phase", "8-phase")
    alphabet = front_end in ("1bit", "2-phase", "3-phase", "8-phase", "2bit", Ternary)
    overloaded = kind == "overloaded"
    return {
        **dict.fromkeys(["ZF", "SCF", "ISCF", "CI-BLP"], overloaded),
        **dict.fromkeys(["SQUID", "C2PO", "MSM"], not constant_envelope),
        **dict.fromkeys(["RIS-SLP", "RIS-ZF", *FRAMES_ONLY], True),
        "MixedInteger": not alphabet,
        "Robust": modulation == "16qam",
        "Radar": front_end != "envelope",
        "ISAC": front_end != "envelope" or (overloaded and modulation == "16qam"),
    }.get(name, False)


@pytest.mark.parametrize("front_end", SETS, ids=str)
def test_every_signal_of_every_scheme_lies_in_the_set_and_the_budget(front_end):
    (in_set, share), rng, tried = SETS[front_end], np.random.default_rng(1), set()
    for name, cls in SCHEMES.items():
        drawn = HARD if cls.fits_front_end else rng.choice(HARD, 2, replace=False)
        for number, kind in enumerate(drawn):
            modulation = rng.choice(["bpsk", "qpsk", "8psk", "16qam"][: 4 if number else 3])
            budget = rng.choice(["slot", "block"])
            problem = hard_problem(kind, front_end, modulation, rng.integers(100))
            brief = {"max_iterations": 100} if hasattr(cls, "trace") else {}  # hard slots take the iterative ones long
            scheme = (slplink.Capped if cls.needs_target else slplink.Balanced)(cls(**brief), budget)
            if must_refuse(name, front_end, kind, modulation):
                with pytest.raises(slplink.UnsupportedError):
                    scheme.precode(problem)
                continue
            solution = scheme.precode(problem)
            tried.add(name)
            x, case = solution.x / np.sqrt(3.7 / problem.antennas), (name, kind, modulation, budget)
            silent, spent = ~x.any(axis=-1), np.mean(np.abs(x) ** 2, axis=(1, 2) if budget == "block" else 2)
            assert in_set(x[~silent]).all() and (spent <= share * (1 + 1e-6)).all(), case
            assert not (silent & solution.ok).any() or front_end is Ternary, case  # which may round all to 0
            assert (np.isfinite(solution.gain) & (solution.gain > 0)).all(), case
            if name in ("MaxMargin", "MixedInteger"):
                assert (solution.ok <= (problem.worst_margin(solution.x, solution.gain) > 0)).all(), case
    assert tried == {name for name in SCHEMES if not must_refuse(name, front_end, "plain", "qpsk")}


@pytest.mark.parametrize("front_end", ["envelope", "1bit", "5-phase", "4-phase", "3bit", "peak", Ternary])
def test_no_signal_of_the_set_is_nearer_than_the_projection(front_end):
    front_end, (x, others) = make_front_end(front_end), gaussian(np.random.default_rng(0), 2, 300) * 1.5
    nearest = np.abs(front_end.project(x) - x)
    assert (nearest <= np.abs(front_end.project(others)[:, None] - x).min(axis=0) + 1e-12).all()


@pytest.mark.parametrize(("bits", "distortion"), [(1, 0.3634), (2, 0.1188), (3, 0.03744), (4, 0.01154)])
def test_converters_have_the_distortion_of_the_best_uniform_quantizer(bits, distortion):
    """Max, "Quantizing for minimum distortion" (1960), Table II."""
    x = gaussian(np.random.default_rng(0), 400_000)
    sent = DAC(bits=bits).distort(x)
    assert np.mean(np.abs(sent) ** 2) == pytest.approx(1, abs=0.01)
    assert 1 - np.mean(sent.conj() * x).real ** 2 / np.mean(abs(sent) ** 2) / np.mean(abs(x) ** 2) == pytest.approx(
        distortion, rel=0.02
    )


def zero_forcing(problem):
    x = (np.linalg.pinv(problem.channel) @ problem.symbols[..., None])[..., 0]
    return x / np.linalg.norm(x, axis=-1, keepdims=True) * np.sqrt(problem.power_budget)


def test_quantised_zero_forcing_is_what_its_name_says():
    class ByHand(slplink.Precoder):
        def solve(self, slot):
            return plain.one_bit(zero_forcing(slot), 10)

    problem = limited_problem(3, 16, "16qam", "1bit", (6, 1))
    ours, by_hand = slplink.ZF().precode(problem), slplink.Balanced(ByHand()).precode(problem.with_front_end("ideal"))
    assert np.allclose(ours.x, by_hand.x) and np.allclose(ours.gain, by_hand.gain)


def test_the_amplifier_follows_rapps_curve_from_its_input_back_off():
    problem = limited_problem(3, 8, "qpsk", "Rapp(smoothness=3, backoff_db=4)")
    x = zero_forcing(problem) * 10**-0.2
    assert np.allclose(slplink.ZF().precode(problem).x, x / (1 + (np.abs(x) ** 2 / (10 / 8)) ** 3) ** (1 / 6))


def test_a_stated_gain_follows_the_signal_that_is_sent():
    class Stating(slplink.Precoder):
        def solve(self, slot):
            return slplink.Solution(7 * np.linalg.pinv(slot.channel) @ slot.symbols, gain=7)

    problem = limited_problem(3, 16, "16qam", "peak")
    solution = Stating().precode(problem)
    y = (problem.channel @ solution.x[..., None])[..., 0]
    assert np.allclose(solution.gain, np.vecdot(problem.symbols, y).real / np.sum(abs(problem.symbols) ** 2, -1))


def test_a_block_keeps_one_gain_behind_the_front_end():
    class Stating(slplink.Precoder):
        def solve(self, slot):
            return slplink.Solution(np.linalg.pinv(slot.channel) @ slot.symbols, gain=1, margin_bound=1)

    problem = limited_problem(3, 16, "16qam", "1bit")
    for scheme in (Stating(), slplink.SQUID(), slplink.C2PO()):
        solution = slplink.Balanced(scheme, "block").precode(problem.with_channel(problem.channel[0]))
        assert np.ptp(solution.gain) == 0 and solution.phase is None
        assert solution.margin_bound is None  # Stating's was for a set that it did not know


def test_a_scheme_that_calls_another_passes_the_front_end_once():
    class Borrower(slplink.Precoder):
        def solve(self, slot):
            return slplink.ZF().precode(slot).x

    problem = limited_problem(3, 8, "qpsk", "Rapp")
    assert np.allclose(Borrower().precode(problem).x, slplink.ZF().precode(problem).x)


def test_a_scheme_that_fits_is_left_alone_and_one_that_claims_to_is_projected():
    class Fitting(slplink.Precoder):
        fits_front_end, factor = True, 0.5

        def solve(self, slot):
            return self.factor * np.sqrt(slot.power_budget / slot.antennas) * np.ones(slot.antennas)

    class Claiming(Fitting):
        factor = 2

    problem = limited_problem(2, 4, "qpsk", "Rapp", budget=4)
    assert np.allclose(Fitting().precode(problem).x, 0.5) and np.allclose(Claiming().precode(problem).x, 1)
    assert slplink.testing.check_precoder(Fitting, front_end="Rapp")
    assert "FAIL front end" in repr(slplink.testing.check_precoder(Claiming, front_end="Rapp"))


def test_names():
    assert [repr(make_front_end(name)) for name in ("1-bit", "3 bits", "16-phase", "PEAK", "rapp(smoothness=1)")] == [
        repr(each) for each in (DAC(), DAC(bits=3), Phases(count=16), Peak(), Rapp(smoothness=1))
    ]


@pytest.mark.parametrize(
    ("front_end", "cause"),
    [
        ("0bit", "bits = 0"),
        ("1-phase", "count = 1"),
        ("peek", "peak"),
        ("peak(backoff_db=-1)", "backoff_db = -1"),
        (1, "must be a name"),
        (FrontEnd, "must list its points"),
        (type("Loud", (FrontEnd,), {"points": [2, -2]}), "exceeds the power budget"),
        (type("Soft", (FrontEnd,), {"project": lambda self, x: x / (1 + abs(x))}), "distort"),
        (type("Mixing", (FrontEnd,), {"project": lambda self, x: x / max(1, abs(x).max())}), "along the last axis"),
        (type("Both", (Ring,), {"points": [1, -1]}), "keep one"),
        (type("Flat", (FrontEnd,), {"project": lambda self, x: x.ravel()[:1]}), "shape"),
    ],
)
def test_bad_front_ends_are_refused(front_end, cause):
    with pytest.raises(InputError, match=cause):
        slplink.MaxMargin().precode(limited_problem(2, 4, "qpsk", front_end))


def test_a_limit_needs_a_budget():
    with pytest.raises(InputError, match="needs a power budget"):
        random_problem(2, 4, front_end="1bit")


def test_a_waveform_passes_the_ideal_front_end_unchanged_if_its_samples_share_the_budget():
    tones = np.random.default_rng(0).choice(slplink.PSK(4).points, (64, 4))
    waveform = np.fft.ifft(tones, 256, axis=0, norm="ortho") * 2  # [samples, Nt], at a mean power of 4

    def leakage(x):
        spectrum = np.abs(np.fft.fft(x, axis=0)) ** 2
        return spectrum[64:].sum() / spectrum.sum()

    ideal = slplink.make_front_end("ideal")
    assert leakage(ideal.send(waveform, 4, shared=True)) < 1e-20 and leakage(ideal.send(waveform, 4)) > 1e-4


def test_salehs_amplifier_follows_his_equations():
    a, b, c, d = 2.1587, 1.1517, 4.0033, 9.1040
    r = np.linspace(0.01, 2, 30)
    saturation = a / (2 * np.sqrt(b))
    expected = a * r / (1 + b * r**2) / saturation * np.exp(1j * (0.3 + c * r**2 / (1 + d * r**2)))
    assert np.allclose(slplink.Saleh().distort(a * r / saturation * np.exp(0.3j)), expected)


@pytest.mark.parametrize("budget", ["slot", "block"])
def test_the_mean_turn_of_an_amplifier_is_removed_and_its_variation_stays(budget):
    problem = limited_problem(2, 16, "8psk", "Saleh(backoff_db=2)", batch=(40,))
    x = slplink.Balanced(slplink.ZF(), budget).precode(problem).x
    angles = np.angle(problem.received(x) / problem.symbols)
    assert abs(angles.mean()) < 0.01 < angles.std()
