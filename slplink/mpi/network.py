"""Point-to-point messages, counted as they are sent."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from slplink.errors import InputError


class Network:
    """An MPI communicator (by default the world), and the bits that this rank has sent, by purpose.

    Collective operations would hide their traffic, so every message has one sender and one receiver.

    Args:
        communicator: an mpi4py communicator, or None.

    >>> import numpy as np, slplink.mpi
    >>> network = slplink.mpi.Network()  # one rank, without mpiexec
    >>> network.exchange("coordination", np.ones(3), senders=[0], receivers=[0])  # any shape
    array([1., 1., 1.])
    """

    def __init__(self, communicator: Any = None) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise InputError("MPI needs two more packages: run pip install mpi4py mpich.") from None
        self.communicator = communicator or MPI.COMM_WORLD
        self.rank, self.size = self.communicator.rank, self.communicator.size
        self.bits: Counter[str] = Counter()

    def exchange(
        self, purpose: str, values: np.ndarray, senders: Sequence[int], receivers: Sequence[int]
    ) -> np.ndarray:
        """Send each sender's values to each receiver.

        A receiver gets their sum, which is added in the same order on every rank.
        """
        values = np.ascontiguousarray(values, float)
        pending = []
        if self.rank in senders:
            pending = [self.communicator.Isend(values, other) for other in receivers if other != self.rank]
            self.bits[purpose] += 8 * values.nbytes * len(pending)
        total, share = np.zeros_like(values), np.empty_like(values)
        for other in senders if self.rank in receivers else ():
            if other != self.rank:
                self.communicator.Recv(share, other)
            total += values if other == self.rank else share
        for request in pending:
            request.Wait()
        return total

    def exchange_quantised(
        self, purpose: str, codes: np.ndarray, bits: int, scalars: Sequence[float], senders: Sequence[int]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Send odd numbers below 2^bits, and scalars in single precision, to all ranks. Return each sender's message.

        The codes are packed bit by bit. Only the bits that fill up a message's last byte are not counted.
        """
        places, head = np.arange(bits), np.array(scalars, np.float32).view(np.uint8)
        digits = ((codes.astype(int) + 2**bits - 1) // 2)[:, None] >> places & 1
        own, pending, messages = np.concatenate([head, np.packbits(digits)]), [], []
        if self.rank in senders:
            pending = [self.communicator.Isend(own, other) for other in range(self.size) if other != self.rank]
            self.bits[purpose] += (8 * head.size + digits.size) * len(pending)
        for other in senders:
            packed = own.copy()
            if other != self.rank:
                self.communicator.Recv(packed, other)
            levels = np.unpackbits(packed[head.size :], count=digits.size).reshape(digits.shape) @ 2**places
            messages.append((2.0 * levels + 1 - 2**bits, packed[: head.size].view(np.float32).astype(float)))
        for request in pending:
            request.Wait()
        return messages

    def total_bits(self) -> dict[str, int]:
        """Return the number of bits that all ranks have sent, by purpose. Every rank must call this method."""
        purposes = ("coordination", "tuning and stopping", "set-up")
        totals = np.array([self.bits[purpose] for purpose in purposes])
        self.communicator.Allreduce(totals.copy(), totals)
        return dict(zip(purposes, totals.tolist(), strict=True))
