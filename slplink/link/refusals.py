"""Refusing a link whose parts and settings do not fit together."""

import numbers
from typing import TYPE_CHECKING

from slplink.channels import ageing
from slplink.channels.models import Channel
from slplink.errors import InputError, unknown
from slplink.link.pilot_slots import pilot_count
from slplink.link.sampling import SAMPLINGS, obstacle_to_importance
from slplink.precoders.methods import innermost, receiver_of
from slplink.receivers.base import Receiver
from slplink.receivers.estimation import LEAST_BLIND_SLOTS
from slplink.support.parts import is_users, overrides

if TYPE_CHECKING:
    from slplink.link.chain import Link

RECEIVER_GAINS = ("known", "pilots", "blind")
MAX_DOPPLER = 0.5


def refuse_unfit_parts(link: "Link") -> None:
    _refuse_wrong_receiver(link)
    refuse_short_block(link.receiver_gain, link.pilots, link.block_length, link.subcarriers or 1)
    if link.doppler:
        _refuse_unfit_ageing(link)
    if link.sampling not in SAMPLINGS:
        raise unknown("sampling", str(link.sampling), SAMPLINGS)
    if link.sampling == "importance" and (obstacle := obstacle_to_importance(link.channel)):
        raise InputError(f"sampling = importance cannot weight these channels: {obstacle}.")


def refuse_rate_without_llrs(receiver: Receiver) -> None:
    """The rate comes from ``llr``, which does not see what a user's ``detect`` or ``decode`` does to the points."""
    for method in ("detect", "decode"):
        if is_users(receiver, method) and not is_users(receiver, "llr"):
            raise InputError(
                f"metrics = rate needs the LLRs of {type(receiver).__name__}, which has its own {method}: "
                "override llr(self, y, noise_variance) too."
            )


def refuse_changing_gain(link: "Link") -> None:
    """Refuse a budget for each slot if modulo receivers estimate their gain.

    A modulo receiver needs the amplitude, also for PSK. Such a budget would change the amplitude within a block.
    """
    if link.receiver.folds and link.receiver_gain != "known" and link.shared_by == "slot":
        raise InputError(
            f"{type(innermost(link.transmitter.precoder)).__name__} needs budget = block with receiver_gain = "
            f"{link.receiver_gain}, since its receivers estimate one amplitude for a whole block."
        )


def _refuse_wrong_receiver(link: "Link") -> None:
    needed = receiver_of(link.transmitter.precoder)
    if needed is not Receiver and not isinstance(link.receiver, needed):
        scheme, given = (type(part).__name__ for part in (innermost(link.transmitter.precoder), link.receiver))
        raise InputError(
            f"{scheme} needs a {needed.__name__}, which {given} is not. Derive a receiver from {needed.__name__}, "
            f"and name it as the receiver of a subclass of {scheme}."
        )


def refuse_short_block(receiver_gain: str, pilots: int | None, block_length: int, subcarriers: int = 1) -> None:
    """Refuse a block that is too short for the receivers to estimate their gain."""
    if receiver_gain not in RECEIVER_GAINS:
        raise unknown("receiver_gain", str(receiver_gain), RECEIVER_GAINS)
    if pilots is not None and (receiver_gain != "pilots" or not isinstance(pilots, numbers.Integral) or pilots < 1):
        raise InputError(f"pilots = {pilots!r}: must be a whole number, at least 1, with receiver_gain = pilots.")
    if (count := pilot_count(receiver_gain, pilots)) >= block_length:
        raise InputError(
            f"{count} pilots leave no slot for data in block_length = {block_length}: increase block_length."
        )
    if receiver_gain == "blind" and block_length * subcarriers < LEAST_BLIND_SLOTS:
        raise InputError(f"receiver_gain = blind needs a block_length of {LEAST_BLIND_SLOTS} or more.")


def _refuse_unfit_ageing(link: "Link") -> None:
    model, doppler = link.channel, link.doppler
    if not 0 < doppler <= MAX_DOPPLER:
        raise InputError(f"doppler = {doppler}: f_D T must lie between 0 and {MAX_DOPPLER}.")
    if link.block_length == 1:
        raise InputError("doppler ages the channel within a block: give a block_length above 1.")
    if overrides(model, Channel, "apply"):
        raise InputError(
            f"doppler cannot age {type(model).__name__}, since its own method apply gets one channel for a whole block."
        )
    waves = ageing.wave_count(doppler, link.block_length)
    entries = link.chunks.largest * waves * model.users * model.antennas
    if entries > ageing.MAX_ENTRIES or waves * link.block_length > ageing.MAX_TERMS:
        raise InputError(
            f"doppler = {doppler} is too fast for a block_length of {link.block_length:,} at this size: the channel "
            f"would be a sum of {waves:,} waves. Use a shorter block."
        )
