"""``mpiexec -n 4 python -m slplink.mpi``: one slot on processor units, and the bits that it took."""

import argparse
import sys
from pathlib import Path

import numpy as np

from slplink.channels.models import Channel
from slplink.constellations import make_constellation
from slplink.errors import InputError
from slplink.mpi.network import Network
from slplink.mpi.units import ParallelPSLP
from slplink.planning.choices import choose
from slplink.precoders.base import Precoder
from slplink.problem import Problem


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m slplink.mpi", description=__doc__)
    parser.add_argument("--precoder", default="PSLP-LA", help="a PSLP form, with any options")
    parser.add_argument("--topology", choices=["decentralized", "centralized"])
    parser.add_argument("--modulation", default="qpsk")
    for name, default in {"users": 112, "antennas": 128, "blocks": None, "seed": 1, "sinr-db": 10.0}.items():
        parser.add_argument(f"--{name}", type=float if name == "sinr-db" else int, default=default)
    flags, network = parser.parse_args(), None
    try:
        network = Network()
        demonstrate(flags, network)
    except InputError as error:
        if network is None or network.rank == 0:
            print(f"slplink: {error}", file=sys.stderr)
        return 2
    return 0


def demonstrate(flags: argparse.Namespace, network: Network) -> None:
    users, constellation = (
        Channel(users=flags.users, antennas=flags.antennas).users,
        make_constellation(flags.modulation),
    )
    options = {name: value for name in ("topology", "blocks") if (value := getattr(flags, name)) is not None}
    precoder = choose(flags.precoder, Precoder, Path()).build(partition="antenna", **options)
    unit = ParallelPSLP(precoder, flags.antennas, network)
    # Each antenna's column has a seed of its own, so no rank draws another's.
    seed = flags.seed % 2**64
    draws = [np.random.default_rng([seed, 1, antenna]).normal(size=(users, 2)) @ [1, 1j] for antenna in unit.own]
    columns = np.reshape(draws, (-1, users)).T / np.sqrt(2)
    symbols = np.random.default_rng([seed, 0]).choice(constellation.points, users)
    slot = Problem(np.zeros((users, 1)), symbols, constellation, flags.sinr_db)
    solution = unit.solve(columns, slot)
    bits, steps = network.total_bits(), max(int(solution.iterations), 1)
    received, power = (network.communicator.allreduce(share) for share in (columns @ solution.x, solution.power))
    if network.rank == 0:
        print(
            f"{flags.precoder}, {precoder.topology}, on {network.size} ranks: {solution.status} in {steps} iterations"
        )
        print(f"power {10 * np.log10(power):.3f} dB, violation {1 - slot.margins_at(received).min():.2%}")
        print(f"bits per iteration: {bits['coordination'] // steps:,} for coordination, ", end="")
        print(
            f"{bits['tuning and stopping'] // steps:,} for tuning and stopping; once: {bits['set-up']:,} for row norms"
        )


if __name__ == "__main__":
    sys.exit(main())
