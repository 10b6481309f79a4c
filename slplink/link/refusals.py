"""Refusing a link whose parts and settings do not fit together."""

import numbers

import numpy as np

from slplink.arrays.combiners import Combiner, Separate
from slplink.channels.models import Channel, RayleighChannel
from slplink.channels.multipath import MultipathChannel
from slplink.channels.side_information import wanted_by
from slplink.core.grid import Grid
from slplink.errors import InputError, unknown
from slplink.link.refused_pairs import Feature
from slplink.modulation.constellations import Constellation
from slplink.precoders.base import Precoder
from slplink.precoders.methods import innermost, receiver_of
from slplink.receivers.base import Receiver
from slplink.receivers.estimation import LEAST_BLIND_SLOTS
from slplink.support.parts import defines, overrides

RECEIVER_GAINS = ("known", "pilots", "blind")
USUAL_PILOTS = 4
MAX_DOPPLER = 0.5


def channel_features(model: Channel) -> dict[Feature, object]:
    """Return the features of a channel model that other features may not work with."""
    is_rayleigh = isinstance(model, RayleighChannel) and not overrides(model, RayleighChannel, "draw", "drop_groups")
    found = {
        Feature.OWN_APPLY: overrides(model, Channel, "apply"),
        Feature.OWN_ESTIMATE: overrides(model, Channel, "estimate", "estimate_context"),
        Feature.OWN_FLAT_DRAW: _draw_hides_paths(model),
        Feature.UNKNOWN_DENSITY: not is_rayleigh,
        Feature.NO_DIRECT_PATH: model.mean_gain == 0,
        Feature.EXTRAS_IN_APPLY: "extras" in wanted_by(model.apply),
    }
    return {feature: is_present and type(model).__name__ for feature, is_present in found.items()} | {
        Feature.DESIGN: overrides(model, Channel, "apply_design"),
        Feature.OVERLOAD: model.rows > model.antennas and f"{model.rows} x {model.antennas}",
    }


def _draw_hides_paths(model: Channel) -> bool:
    """Return whether a subclass has changed the flat channel alone, so that a wideband link would ignore the change."""
    if not isinstance(model, MultipathChannel):
        return False
    owners = (model, *type(model).__mro__)
    latest = next(owner for owner in owners if defines(owner, "draw") or defines(owner, "draw_paths"))
    return not defines(latest, "draw_paths")


def refuse_wrong_receiver(precoder: Precoder, receiver: Receiver) -> None:
    needed = receiver_of(precoder)
    if needed is not Receiver and not isinstance(receiver, needed):
        scheme, given = (type(part).__name__ for part in (innermost(precoder), receiver))
        raise InputError(
            f"{scheme} needs a {needed.__name__}, which {given} is not. Derive a receiver from {needed.__name__}, "
            f"and name it as the receiver of a subclass of {scheme}."
        )


def stream_count(given: int | None, model: Channel, combiner: Combiner | None, constellation: Constellation) -> int:
    """Return the number of streams of each user."""
    antennas, is_separate = model.user_antennas, isinstance(combiner, Separate)
    count = given or (antennas if is_separate else 1)
    if not isinstance(count, numbers.Integral) or not 1 <= count <= antennas:
        raise InputError(f"streams = {given!r}: must be a whole number, and at most receive_antennas = {antennas}.")
    if is_separate and count != antennas:
        raise InputError(f"with combiner = none, each of the {antennas} antennas has a stream: leave out streams.")
    if (members := np.size(constellation.order)) not in (1, count * model.users):
        raise InputError(f"{members // count} modulations are named for {model.users} users: give one for each user.")
    return int(count)


def pilot_count(receiver_gain: str, pilots: int | None, block_length: int, subcarriers: int) -> int:
    """Return the number of pilots in a block. Refuse a block that is too short to estimate the receivers' gain."""
    if receiver_gain not in RECEIVER_GAINS:
        raise unknown("receiver_gain", str(receiver_gain), RECEIVER_GAINS)
    if pilots is not None and (receiver_gain != "pilots" or not isinstance(pilots, numbers.Integral) or pilots < 1):
        raise InputError(f"pilots = {pilots!r}: must be a whole number, at least 1, with receiver_gain = pilots.")
    count = (pilots or USUAL_PILOTS) if receiver_gain == "pilots" else 0
    if count >= block_length:
        raise InputError(
            f"{count} pilots leave no slot for data in block_length = {block_length}: increase block_length."
        )
    if receiver_gain == "blind" and block_length * subcarriers < LEAST_BLIND_SLOTS:
        raise InputError(f"receiver_gain = blind needs a block_length of {LEAST_BLIND_SLOTS} or more.")
    return count


def refuse_unfit_doppler(doppler: float, grid: Grid) -> None:
    if not 0 < doppler <= MAX_DOPPLER:
        raise InputError(f"doppler = {doppler}: f_D T must lie between 0 and {MAX_DOPPLER}.")
    if grid.length == 1 and not grid.band.is_wideband:
        raise InputError("doppler ages the channel within a block: give a block_length above 1.")
