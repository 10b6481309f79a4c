"""The last stage: the noise, the receivers' gain, their decisions, and the outcome that an evaluator measures."""

import numpy as np
from numpy.typing import ArrayLike

from slplink.channels.models import Channel
from slplink.core.gain_fit import ratio
from slplink.core.problem import Problem
from slplink.core.residual import residual_power
from slplink.errors import InputError
from slplink.link.decisions import Decisions
from slplink.link.draw import Draw
from slplink.link.joint_detection import JointDecisions
from slplink.link.outcome import Outcome
from slplink.link.propagate import Arrival
from slplink.link.reception import Reception
from slplink.modulation.constellations import StreamGroup
from slplink.modulation.mixed import side_by_side
from slplink.precoders.base import Precoder
from slplink.precoders.methods import innermost
from slplink.receivers.base import Receiver, changes_decisions, detects_jointly
from slplink.receivers.estimation import LEAST_BLIND_SLOTS, Estimate, from_pilots
from slplink.receivers.refinement import axis_of, blind_estimate, from_shifted_pilots, refined
from slplink.support.parts import overrides


def received(receiver: Receiver, receiver_gain: str, draw: Draw, problem: Problem, arrival: Arrival) -> Reception:
    """Add the noise, and divide by the gain that each receiver is told or has estimated."""
    if receiver_gain == "known":
        return Reception.with_known_gain(problem, arrival, arrival.noise, receiver.folds)
    y, groups = arrival.received * arrival.told + arrival.noise, problem.constellation.groups
    estimate = _estimate_with_pilots if arrival.pilots else _estimate_blindly
    found = [estimate(receiver, draw, problem, arrival, y[..., group.streams], group) for group in groups]
    if len(groups) > 1:  # some estimates hold for a whole block, and others for each slot
        found = [Estimate(*np.broadcast_arrays(*each, y[..., :1])[:2]) for each in found]
    joined = Estimate(*(side_by_side(groups, parts) for parts in zip(*found, strict=True)))
    return Reception.with_estimate(problem, arrival, arrival.noise, receiver.folds, joined)


def _estimate_with_pilots(
    receiver: Receiver, draw: Draw, problem: Problem, arrival: Arrival, y: np.ndarray, group: StreamGroup
) -> Estimate:
    assert arrival.pilots
    pilots, points = (each[..., group.streams] for each in (arrival.pilots.heard, arrival.pilots.points))
    constellation, thermal = group.constellation, float(problem.noise_variance)
    if receiver.folds:
        return from_shifted_pilots(pilots, points, y, constellation, thermal)
    energy = np.sum(np.abs(points) ** 2, axis=1, keepdims=True)
    if not constellation.is_real:
        return refined(_from_pilots(problem, pilots, points, thermal), energy, y, constellation, thermal)
    axis = axis_of(pilots, points, y)
    gain, half_noise = _from_pilots(problem, (pilots / axis).real, points.real, thermal / 2)
    gain, noise_level = refined(Estimate(gain, 2 * half_noise), energy, (y / axis).real, constellation, thermal)
    return Estimate(gain * axis, noise_level)


def _from_pilots(problem: Problem, pilots: np.ndarray, points: np.ndarray, thermal: float) -> Estimate:
    """Return the estimate from the pilots alone, for each slot of data."""
    count = problem.channel.shape[1] if problem.band.is_wideband else 1  # of the subcarriers with their own channel
    shape, repeats = (len(pilots), -1, count, pilots.shape[-1]), problem.batch_shape[1] // count if count > 1 else 1
    found = from_pilots(pilots.reshape(shape), points.reshape(shape), thermal)
    return Estimate(*(np.tile(each[:, 0], (1, repeats, 1)) for each in found))


def _estimate_blindly(
    receiver: Receiver, draw: Draw, problem: Problem, arrival: Arrival, y: np.ndarray, group: StreamGroup
) -> Estimate:
    """Estimate one gain for a whole frame or, if the scheme gives them different gains, one for each subcarrier."""
    constellation, grid, users = group.constellation, draw.grid, y.shape[-1]
    thermal = float(problem.noise_variance)
    gain, noise_level = (
        np.broadcast_to(each, y.shape).copy() for each in blind_estimate(y, constellation, receiver.folds, thermal)
    )
    rows = np.flatnonzero(_differs_between_subcarriers(problem, arrival) & constellation.carries_amplitude)
    if len(rows):
        if grid.length < LEAST_BLIND_SLOTS:
            raise InputError(
                "a scheme's gain differs between the subcarriers, so receiver_gain = blind needs a block_length of "
                f"{LEAST_BLIND_SLOTS} or more."
            )
        blocks = y[rows].reshape(len(rows), grid.length, -1)  # each subcarrier of each user counts as a user
        for whole, found in zip(
            (gain, noise_level), blind_estimate(blocks, constellation, receiver.folds, thermal), strict=True
        ):
            whole[rows] = np.broadcast_to(found, blocks.shape).reshape(len(rows), -1, users)
    return Estimate(gain, noise_level)


def _differs_between_subcarriers(problem: Problem, arrival: Arrival) -> np.ndarray:
    """Return ``[R]``: whether one gain for all subcarriers would add more error than the noise does."""
    constellation, unit = problem.constellation, arrival.unit
    if not (problem.band.is_wideband and constellation.carries_amplitude):
        return np.zeros(len(unit), bool)
    sent = arrival.solution.x.any(axis=-1, keepdims=True)
    mean = ratio((unit * sent).sum(axis=1, keepdims=True), sent.sum(axis=1, keepdims=True), 0.0)
    noise = problem.noise_variance + residual_power(problem, arrival.received * unit, unit / problem.amplitude)
    return np.mean(sent * (unit - mean) ** 2 / noise, axis=(1, 2)) > 1


def has_expected_ber(model: Channel, receiver: Receiver, receiver_gain: str, draw: Draw) -> bool:
    """Return whether the receivers decide for the labels of the nearest point, in Gaussian noise."""
    if changes_decisions(receiver) or detects_jointly(receiver) or overrides(model, Channel, "noise"):
        return False
    if receiver_gain == "blind":  # the estimate depends on the very noise that would be averaged out
        return False
    return receiver.constellation == draw.problem.constellation.groups[0].constellation and draw.mapped_by_label


def decided(
    decisions: Decisions | JointDecisions,
    precoder: Precoder,
    level_db: ArrayLike,
    seconds: float,
    nearest_point: bool,
    is_impaired: bool,
) -> Outcome:
    """Let the receivers detect and decode, and return all that is known of the transmission."""
    reception = decisions.for_detection
    problem, arrival = reception.problem, reception.arrival
    detected, decoded, decoder_variance = decisions.made()
    return Outcome(
        draw=decisions.draw,
        solution=arrival.solution,
        seconds=seconds,
        received=reception.received,
        noise_variance=reception.thermal,
        margins=arrival.margins,
        detected=detected,
        decoded=decoded,
        nearest_point=nearest_point,
        apex=arrival.apex,
        level_db=level_db,
        power_budget=problem.power_budget,
        front_end=problem.front_end,
        capped=problem.capped,
        power_rule=problem.power_rule,
        decoder_variance=decoder_variance,
        folded=reception.folds,
        has_margins=innermost(precoder).serves_every_user and not reception.folds,
        is_impaired=is_impaired,
        gain_error=reception.gain_error,
        pilot_energy=arrival.pilots.energy if arrival.pilots else 0.0,
        emission=arrival.emission,
        noisy_points=reception.noisy,
        demap=decisions.llr,
        train=decisions.train,
    )
