"""What a design of the array or of the combiners adds to a run: python benchmarks/arrays.py

Each ratio is the median over rounds in which both runs take turns, on one thread, after a warm-up.
"""

from chain import ONE_CORE, race, report

import slplink

REALIZATIONS, LENGTH = 8192, 20
GEOMETRIC = {"antennas": 6, "channel": "Geometric(paths=4, spacing=1)"}
SETTINGS = [
    ({"antennas": 16}, {"array": "Hybrid(chains=4)"}),
    ({"antennas": 16}, {"array": "Hybrid(chains=4, phase_bits=2)"}),
    ({"antennas": 16}, {"array": "Selection(chains=8)"}),
    (GEOMETRIC, {"array": "Movable(travel=0.5)"}),
    ({"antennas": 6}, {"receive_antennas": 2, "combiner": "coordinated"}),
    ({"antennas": 10}, {"receive_antennas": 2, "streams": 2, "combiner": "bd"}),
]


def run(**keys):
    """ZF at a single target is the cheapest run, so a design weighs most there."""
    keys |= {"precoders": "ZF", "users": 4, "sinr_db": 10, "block_length": LENGTH, "realizations": REALIZATIONS}
    return lambda: slplink.run(**keys, **ONE_CORE), REALIZATIONS * LENGTH


if __name__ == "__main__":
    for system, design in SETTINGS:
        times = race(5, designed=run(**system, **design), fixed=run(**system))
        report(f"{', '.join(map(str, design.values()))} / a fixed array", times["designed"], times["fixed"])
