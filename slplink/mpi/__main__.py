"""``mpiexec -n 4 python -m slplink.mpi``: solve one slot on processor units, and report the bits sent."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from slplink.channels.models import Channel
from slplink.core.problem import Problem
from slplink.errors import InputError
from slplink.modulation.constellations import make_constellation
from slplink.mpi.network import Network
from slplink.mpi.units import ParallelPSLP
from slplink.planning.choices import choose
from slplink.precoders.base import Precoder

SEED_RANGE = 2**64
"""NumPy takes no negative seed, so seeds wrap around."""


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m slplink.mpi", description=__doc__)
    parser.add_argument("--precoder", default="PSLP-LA", help="a PSLP form, with any options")
    parser.add_argument("--topology", choices=["decentralized", "centralized"])
    parser.add_argument("--modulation", default="qpsk")
    parser.add_argument("--users", type=int, default=112)
    parser.add_argument("--antennas", type=int, default=128)
    parser.add_argument("--blocks", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--sinr-db", type=float, default=10.0)
    flags = parser.parse_args()
    network = None
    try:
        network = Network()
        demonstrate(flags, network)
    except InputError as error:
        if network is None or network.rank == 0:
            print(f"slplink: {error}", file=sys.stderr)
        return 2
    return 0


def demonstrate(flags: argparse.Namespace, network: Network) -> None:
    """Solve one random slot on all ranks, and let rank 0 print the result."""
    users = Channel(users=flags.users, antennas=flags.antennas).users  # Channel checks both sizes
    constellation = make_constellation(flags.modulation)
    given = {"topology": flags.topology, "blocks": flags.blocks}
    options = {name: value for name, value in given.items() if value is not None}
    precoder = choose(flags.precoder, Precoder, Path()).build(partition="antenna", **options)
    unit = ParallelPSLP(precoder, flags.antennas, network)
    seed = flags.seed % SEED_RANGE
    columns = _rayleigh_columns(seed, users, unit.own)
    symbols = np.random.default_rng([seed, 0]).choice(constellation.points, users)
    slot = Problem(np.zeros((users, 1)), symbols, constellation, flags.sinr_db)
    solution = unit.solve(columns, slot)
    bits = network.total_bits()
    received = network.communicator.allreduce(columns @ solution.x)
    power = network.communicator.allreduce(solution.power)
    if network.rank != 0:
        return
    steps = max(int(solution.iterations), 1)
    violation = 1 - slot.margins_at(received).min()
    print(f"{flags.precoder}, {precoder.topology}, on {network.size} ranks: {solution.status} in {steps} iterations")
    print(f"power {10 * np.log10(power):.3f} dB, violation {violation:.2%}")
    print(
        f"bits per iteration: {bits['coordination'] // steps:,} for coordination, "
        f"{bits['tuning and stopping'] // steps:,} for tuning and stopping; once: {bits['set-up']:,} for row norms"
    )


def _rayleigh_columns(seed: int, users: int, antennas: Iterable[int]) -> np.ndarray:
    """Draw these antennas' columns of the channel.

    Each column has its own seed, so no rank draws the columns of another.
    """
    columns = []
    for antenna in antennas:
        rng = np.random.default_rng([seed, 1, antenna])
        columns.append(rng.normal(size=(users, 2)) @ [1, 1j])
    return np.reshape(columns, (-1, users)).T / np.sqrt(2)


if __name__ == "__main__":
    sys.exit(main())
