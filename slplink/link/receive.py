"""The last stage: the noise, the receivers' gain, their decisions, and the outcome that an evaluator measures."""

from numpy.typing import ArrayLike

from slplink.channels.models import Channel
from slplink.core.problem import Problem
from slplink.link.decisions import Decisions
from slplink.link.decoder_input import Reception
from slplink.link.draw import Draw
from slplink.link.outcome import Outcome
from slplink.link.propagate import Arrival
from slplink.precoders.base import Precoder
from slplink.precoders.methods import innermost
from slplink.receivers.base import Receiver, changes_decisions
from slplink.support.parts import overrides


def received(receiver: Receiver, receiver_gain: str, draw: Draw, problem: Problem, arrival: Arrival) -> Reception:
    """Add the noise, and divide by the gain that each receiver is told or has estimated."""
    receive = Reception.with_known_gain if receiver_gain == "known" else Reception.with_estimated_gain
    return receive(problem, arrival, draw.noise, receiver.folds)


def has_expected_ber(model: Channel, receiver: Receiver, receiver_gain: str, draw: Draw) -> bool:
    """Return whether the receivers decide for the labels of the nearest point, in Gaussian noise."""
    if changes_decisions(receiver) or overrides(model, Channel, "noise"):
        return False
    if receiver_gain == "blind":  # the estimate depends on the very noise that would be averaged out
        return False
    return receiver.constellation == draw.problem.constellation and draw.mapped_by_label


def decided(
    decisions: Decisions, precoder: Precoder, level_db: ArrayLike, seconds: float, nearest_point: bool
) -> Outcome:
    """Let the receivers detect and decode, and return all that is known of the transmission."""
    reception = decisions.reception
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
        gain_error=reception.gain_error,
        pilot_energy=arrival.pilots.energy if arrival.pilots else 0.0,
        emission=arrival.emission,
        noisy_points=reception.noisy,
        demap=decisions.llr,
    )
