"""Testing a precoder against the contract of ``Precoder``. ``check_design`` tests an array or a combiner."""

import copy
import itertools
from collections.abc import Iterator

import numpy as np

from slplink import backend
from slplink.channels import side_information
from slplink.channels.design import design_of
from slplink.channels.models import Channel
from slplink.channels.surface import RISChannel
from slplink.core.context import EMPTY, mapped
from slplink.core.power_limit import SPEND_BUDGET
from slplink.core.problem import MAX_GAP_DB, MAX_VIOLATION, Problem, misses, propagate
from slplink.core.solution import Solution
from slplink.core.transmission import transmit
from slplink.diagnostics.outcomes import misjudged_scale, was_made_to_fit
from slplink.errors import InputError, UnsupportedError
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import is_limited
from slplink.link import sweep
from slplink.modulation.constellations import Constellation
from slplink.modulation.folding import fold
from slplink.modulation.mixed import make_modulation
from slplink.precoders.answers import checked, with_folding_gain
from slplink.precoders.base import Precoder, solves_only_frames
from slplink.precoders.constructive.active_set import ActiveSet
from slplink.precoders.joint.ris import RISSLP
from slplink.precoders.limited.max_margin import MaxMargin
from slplink.precoders.methods import own_method, receiver_of, solves_frames
from slplink.precoders.registry import make_precoder
from slplink.precoders.transmitted import Balanced
from slplink.simulation.failure_guard import Guarded, own_traceback
from slplink.support.arrays import MAX_SIZE
from slplink.testing.designs import check_design as check_design
from slplink.testing.frames import frame_findings, sample_frames, served_frames
from slplink.testing.report import Finding, Report, agreement

CHANNELS, SINR_DB, NOISE_VARIANCE, BUDGET = 3, 7.0, 0.5, 10.0
STEP_DB = 20
"""How far the target and the budget are moved, both ways, to test homogeneity."""
MAX_BLOCK_LENGTH = 4096


def check_precoder(
    precoder: Precoder | type[Precoder] | str,
    users: int = 6,
    antennas: int = 8,
    modulation: str | Constellation = "qpsk",
    block_length: int | None = None,
    front_end: str | FrontEnd | None = None,
    channel: Channel | None = None,
    subcarriers: int = 12,
    fft_size: int | None = None,
) -> Report:
    """Test a scheme on three Rayleigh channels. In a test, write ``assert check_precoder(...)``.

    Args:
        precoder: an object, its class, or a name.
        users, antennas: K and Nt. The scheme gets channels ``[3, 1, K, Nt]`` and symbols ``[3, L, K]``.
        modulation: a name or a constellation.
        block_length: the number L of slots in a block. It is by default 4, or 16 for a scheme with ``solve_block``.
        front_end: by default the ideal one, or 1-bit converters for a scheme that declares ``fits_front_end`` (a
            constant envelope, if it refuses those).
        channel: a channel model that attaches the context that the scheme reads. Its size replaces ``users`` and
            ``antennas``. A scheme for a surface gets an ``RISChannel``.
        subcarriers, fft_size: a scheme with ``solve_frame`` is tested on frames of this size, with L OFDM symbols and
            three taps. The default ``fft_size`` is four times the subcarriers.

    Returns:
        A report that prints as plain text, and is true if the scheme keeps the contract.

    >>> import slplink
    >>> class Counting(slplink.Precoder):
    ...     calls = 0
    ...     def solve(self, slot):
    ...         self.calls += 1
    ...         return self.calls * slot.channel[0]
    >>> bool(slplink.testing.check_precoder(slplink.ZF)), bool(slplink.testing.check_precoder(Counting))
    (True, False)
    """
    scheme = _built(precoder)
    if not 1 <= min(users, antennas) <= max(users, antennas) <= MAX_SIZE:
        raise InputError(f"{users} users, {antennas} antennas: each must be 1 to {MAX_SIZE}.")
    if block_length is None:
        block_length = 16 if own_method(scheme) == "solve_block" else 4
    if not 1 <= block_length <= MAX_BLOCK_LENGTH:
        raise InputError(f"block_length = {block_length}: must be 1 to {MAX_BLOCK_LENGTH}.")
    constellation = make_modulation(modulation) if isinstance(modulation, str) else modulation
    if channel is None and isinstance(scheme, RISSLP):
        channel = RISChannel(users=users, antennas=antennas, elements=8)
    trials: list[Iterator[Finding]] = []
    if not solves_only_frames(scheme):
        problem = _served(scheme, _slots(channel, users, antennas, constellation, block_length), front_end)
        scheme.check(problem)
        trials.append(_findings(scheme, problem, channel))
    if solves_frames(scheme):
        size = (channel.users, channel.antennas) if channel else (users, antennas)
        frames = sample_frames(*size, constellation, block_length, subcarriers, fft_size)
        frames = served_frames(scheme, frames, front_end)
        trials.append(frame_findings(scheme, frames))
    report = Report(type(scheme).__name__, [])
    try:
        for finding in itertools.chain(*trials):
            report.findings.append(finding)
    except Exception as error:
        if "read-only" in str(error):
            hint = "it writes to the slot's arrays; copy them first.\n"
            report.findings.append(Finding("inputs left untouched", False, hint + own_traceback(error)))
        else:
            report.findings.append(Finding("shapes and finiteness", False, own_traceback(error)))
    return report


def _built(precoder: Precoder | type[Precoder] | str) -> Precoder:
    if isinstance(precoder, str):
        return make_precoder(precoder)
    scheme = precoder() if isinstance(precoder, type) else precoder
    if not isinstance(scheme, Precoder):
        raise InputError(f"{scheme!r} is not a slplink.Precoder.")
    return scheme


def _served(scheme: Precoder, problem: Problem, front_end: str | FrontEnd | None) -> Problem:
    """Return the problem with a budget and a front end, if a front end is given or the scheme needs one.

    Otherwise, add a budget only if the scheme refuses the problem without it.
    """
    budgeted = problem.with_target(SINR_DB, BUDGET)
    if front_end is None and not scheme.fits_front_end:
        return problem if _serves(scheme, problem) else budgeted
    if front_end is None:
        served = [name for name in ("1bit", "envelope") if _serves(scheme, budgeted.with_front_end(name))]
        front_end = served[0] if served else "1bit"
    limited = budgeted.with_front_end(front_end)
    limited.front_end.try_out(limited.antennas)
    return limited.with_power_rule(limited.power_rule, before_front_end=True)


def _slots(model: Channel | None, users: int, antennas: int, constellation: Constellation, length: int) -> Problem:
    rng, context = np.random.default_rng(0), EMPTY
    if model is None:
        channel = rng.normal(size=(CHANNELS, users, antennas, 2)) @ [1, 1j] / np.sqrt(2)
    elif isinstance(model, Channel):
        with backend.seeded(np.random.SeedSequence(0)):
            channel, context = side_information.drawn(model, range(CHANNELS), rng)
    else:
        raise InputError(f"channel must be an object such as slplink.RISChannel(users=4, antennas=6), not {model!r}.")
    symbols = constellation.points[constellation.random_indices(rng, (CHANNELS, length, channel.shape[1]))]
    context = mapped(context, lambda array: array[:, None])
    return Problem(channel[:, None], symbols, constellation, SINR_DB, NOISE_VARIANCE, context=context)


def _findings(scheme: Precoder, problem: Problem, model: Channel | None) -> Iterator[Finding]:
    def solve(problem: Problem) -> Solution:
        return checked(scheme, problem, scheme.precode(problem))

    original = copy.deepcopy(problem)
    solution = solve(problem)
    first = solution.x.copy()
    yield Finding("shapes and finiteness", True, "one finite entry per antenna in every slot.")
    kept = {name: value for name, value in vars(original).items() if name not in ("front_end", "context")}
    changed = [name for name, value in kept.items() if not np.array_equal(value, getattr(problem, name))]
    yield Finding("inputs left untouched", not changed, f"it changed {', '.join(changed)}." if changed else "yes.")
    problem = original
    yield agreement("determinism", solve(problem).x, first, "a second call agrees.", "a second call differs")
    piece = "block" if own_method(scheme) == "solve_block" else "slot"
    cut, shape = (problem.block, problem.blocks_shape) if piece == "block" else (problem.slot, problem.batch_shape)
    backwards = list(np.ndindex(shape))[::-1]  # in another order, to expose state kept between calls
    singly = np.reshape([solve(cut(index)).x for index in backwards][::-1], first.shape)
    advice = "; a scheme that needs its whole block defines solve_block" if piece == "slot" else ""
    differs = f"a {piece} alone gets another answer{advice}"
    yield agreement(f"batched against per-{piece}", singly, first, "they agree.", differs)
    yield _homogeneity(scheme, problem)
    status = Finding("status", None, f"{solution.ok.sum()} of {solution.ok.size} slots are ok.")
    if model and solution.extras and (design_of(model) or "extras" in side_information.wanted_by(model.apply)):
        problem.designed_channel = design_of(model)
        channel = problem.with_design(solution.extras).channel
        received = side_information.apply(model, channel, solution.x, problem.context, solution.extras)
        yield status
        yield from _on_true_channel(problem, solution, received)
        return
    if receiver_of(scheme).folds:
        yield status
        yield _on_lattice(problem, with_folding_gain(scheme, problem, solution))
        return
    if solution.gain_stated.any():
        yield _stated_gain(problem, solution)
    yield status
    if is_limited(problem.front_end):
        yield from _behind_front_end(scheme, problem, solution)
    else:
        yield from _quality(scheme, problem, first, solution.ok)


def _serves(scheme: Precoder, problem: Problem) -> bool:
    try:
        scheme.check(problem)
    except UnsupportedError:
        return False
    return True


def _homogeneity(scheme: Precoder, problem: Problem) -> Finding:
    """Sweep the target, and the budget, as a run would."""
    target = problem.with_target(SINR_DB)
    budget = problem.with_target(0, BUDGET).with_power_rule(SPEND_BUDGET)
    balanced = Balanced(scheme, "block")
    obstacles = []
    for step_db in (-STEP_DB, STEP_DB):
        factor = 10 ** (step_db / 20)
        if _serves(scheme, target) and not is_limited(problem.front_end):
            moved = _answer(scheme, target.with_target(SINR_DB + step_db))
            if not sweep.agree(_answer(scheme, target).scaled(factor), moved, slice(None)):
                obstacles.append("x does not scale with the target")
        if _serves(scheme, budget) and not scheme.needs_target:
            moved = _answer(balanced, budget.with_target(0, BUDGET * factor**2))
            if not sweep.agree(_answer(balanced, budget).amplified(factor), moved, slice(None)):
                obstacles.append("x depends on the power budget")
    if scheme.homogeneous:
        text = f"declared, but {obstacles[0]}." if obstacles else "it is declared, and it held in this check."
        return Finding("homogeneity", not obstacles, text)
    if scheme.needs_target:
        obstacles.append("it needs a target and a budget")
    advice = "x scaled with the target and the budget here: homogeneous = True may speed up sweeps."
    return Finding(
        "homogeneity", None, f"it is not declared, which is correct: {obstacles[0]}." if obstacles else advice
    )


def _answer(scheme: Precoder, problem: Problem) -> Solution:
    """Return the scheme's answer as a run gets it, with silence in place of a failure."""
    return Guarded(scheme).precode(problem)


def _stated_gain(problem: Problem, solution: Solution) -> Finding:
    received = solution.turned_back(propagate(problem.channel, solution.x)) / (solution.user_gain * problem.amplitude)
    if scale := misjudged_scale(problem, received):
        text = f"the points arrive at {scale:.3g} times gain * amplitude * symbols, which is what receivers assume."
        return Finding("gain", None, text)
    return Finding("gain", None, "the stated gain fits the points that arrive.")


def _on_lattice(problem: Problem, solution: Solution) -> Finding:
    """Check a scheme that has a modulo receiver. The constructive regions and their optimum do not apply to it."""
    period = problem.constellation.modulo_period
    points = propagate(problem.channel, solution.x) / (solution.user_gain * problem.amplitude)
    miss = np.abs(fold(points - problem.symbols, period))[solution.ok].max(initial=0)
    return Finding("modulo", None, f"the points lie within {miss:.2g} of s + tau l, with tau = {np.round(period, 3)}.")


def _on_true_channel(problem: Problem, solution: Solution, received: np.ndarray) -> Iterator[Finding]:
    """Check a scheme whose extras change the channel. No optimum is known for such a scheme."""
    if solution.ok.any():
        violation = misses(problem.margins_at(received), problem.pinned)[solution.ok].max()
        yield Finding("constraint violation", None, f"{max(violation, 0):.2%} at the worst, on the designed channel.")


def _behind_front_end(scheme: Precoder, problem: Problem, solution: Solution) -> Iterator[Finding]:
    sent = transmit(problem, solution, scheme.fits_front_end)
    front_end = problem.front_end
    if scheme.fits_front_end:
        fits = bool(front_end.allows(solution.x, BUDGET).all())
        yield Finding("front end", fits, f"x {'lies in' if fits else 'leaves'} the set and budget of {front_end!r}.")
    elif was_made_to_fit(problem, solution.x, sent.x):
        yield Finding("front end", None, "x fits already: declare fits_front_end = True, or it is rescaled.")
    if not _serves(MaxMargin(), problem):  # this is not a fault of the tested scheme
        return
    best = MaxMargin().precode(problem)
    margin, reached = (problem.worst_margin(each.x, each.gain, each.phase).mean() for each in (sent, best))
    bound = "" if best.margin_bound is None else f", and bounds it by {best.margin_bound.mean():.3f}"
    yield Finding("worst margin", None, f"{margin:.3f} on average; MaxMargin reaches {reached:.3f}{bound}.")


def _quality(scheme: Precoder, problem: Problem, x: np.ndarray, ok: np.ndarray) -> Iterator[Finding]:
    optimum = ActiveSet().precode(problem)
    if not ok.any():
        return
    violation = problem.violation(x)[ok].max()
    kept = bool(violation <= MAX_VIOLATION) if scheme.optimal else None
    is_tolerated = kept is None and violation > MAX_VIOLATION
    remark = " The contract allows that, but an SLP scheme should stay near 0." if is_tolerated else ""
    yield Finding("constraint violation", kept, f"{max(violation, 0):.2%} at the worst.{remark}")
    if (both := ok & optimum.ok & x.any(axis=-1)).any():
        gap = 10 * np.log10(Solution(x).power[both] / optimum.power[both])
        caveat = " Power means little while constraints are missed." if violation > MAX_VIOLATION else ""
        kept = bool(gap.max() <= MAX_GAP_DB) if scheme.optimal else None
        yield Finding(
            "gap to the optimum", kept, f"{gap.mean():+.2f} dB on average, {gap.max():+.2f} dB at most.{caveat}"
        )
