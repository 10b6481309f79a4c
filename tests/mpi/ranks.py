"""Run by test_mpi.py under mpiexec. Each rank is given a file with its own columns, and no other."""

import json
import sys
from pathlib import Path

import numpy as np

import slplink
from slplink.mpi import Network, ParallelPSLP

folder, found = Path(sys.argv[1]), []
for number, (name, modulation, options) in enumerate(json.loads((folder / "cases.json").read_text())):
    network = Network()
    unit = ParallelPSLP(slplink.make_precoder(name, **options), 12, network)
    with np.load(folder / f"{number}_{network.rank}.npz") as given:
        columns, symbols = given["columns"], given["symbols"]
    slot = slplink.Problem(np.zeros((len(symbols), 1)), symbols, slplink.make_constellation(modulation), 10)
    steps = list(unit.iterates(columns, slot))
    bits = network.total_bits()
    solution = unit.solve(columns, slot, same_channel=True)
    assert network.total_bits()["set-up"] == bits["set-up"]
    assert solution.iterations == len(steps) and (solution.x == steps[-1][0]).all()
    x = [x.view(float).tolist() for x, _ in steps]
    found.append({"own": list(unit.own), "x": x, "status": steps[-1][1], "bits": bits})
(folder / f"rank_{network.rank}.json").write_text(json.dumps(found))
