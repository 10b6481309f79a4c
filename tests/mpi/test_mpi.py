import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, random_problem

import slplink.mpi
from slplink import InputError, make_precoder
from slplink.mpi import Network

MPIEXEC = [str(Path(sys.executable).with_name("mpiexec")), "-launcher", "fork", "-hosts", "127.0.0.1", "-n", "4"]
QUANTISED = [("PSLP-LA", "qpsk", 2), ("PSLP-SA", "8psk", 1), ("PSLP-SC", "16qam", 3), ("PSLP-LC", "qpsk", 12)]


@pytest.mark.slow
def test_processor_units_follow_the_single_process_and_send_the_papers_bits(tmp_path):
    cases, holdings = [], []
    for topology, N in (("decentralized", 4), ("centralized", 3)):
        forms = [("PSLP-LA", "qpsk", {"blocks": N})]
        forms += [("PSLP-SA", "8psk", {"blocks": 12}), ("PSLP-SC", "16qam", {"blocks": 12})]
        forms += [("PSLP-LA", "qpsk", {"blocks": N, "schedule": "learned"})] * (topology == "decentralized")
        forms += [(name, modulation, {"blocks": N, "message_bits": bits}) for name, modulation, bits in QUANTISED]
        for name, modulation, options in forms:
            slot, own = random_problem(8, 12, modulation), [*np.split(np.arange(12), N), []][:4]
            for rank, antennas in enumerate(own):
                np.savez(tmp_path / f"{len(cases)}_{rank}.npz", columns=slot.channel[:, antennas], symbols=slot.symbols)
            cases.append((name, modulation, {"topology": topology, "partition": "antenna", **options}))
            holdings.append((slot, N, [list(antennas) for antennas in own]))
    (tmp_path / "cases.json").write_text(json.dumps(cases))
    words = [*MPIEXEC, sys.executable, ROOT / "tests/mpi/ranks.py", tmp_path]
    subprocess.run(words, check=True, timeout=400)
    by_rank = [json.loads((tmp_path / f"rank_{rank}.json").read_text()) for rank in range(4)]

    for (name, _, options), (slot, N, own), *ranks in zip(cases, holdings, *by_rank, strict=True):
        assert [rank["own"] for rank in ranks] == own
        iterates = np.hstack([rank["x"] for rank in ranks]).view(complex)
        whole = make_precoder(name, **options).precode(slot)
        assert (len(iterates), ranks[0]["status"]) == (whole.iterations, "solved")
        for step, x in enumerate(iterates, 1):
            np.testing.assert_allclose(
                x, make_precoder(name, max_iterations=step, **options).precode(slot).x, atol=1e-11
            )
        if options["blocks"] == N:
            assert sum(ranks[0]["bits"].values()) == whole.exchanged_bits
        if "message_bits" in options:
            continue
        per_iteration = 64 * N * (N + 2 if options["topology"] == "centralized" else N - 1) * 16
        assert make_precoder(name, **options | {"blocks": N}).describe(slot)["coordination_bits"] == per_iteration
        # These are all the messages there are, so no column can have travelled.
        assert ranks[0]["bits"] == {
            "coordination": per_iteration * len(iterates),
            "tuning and stopping": 64 * 4 * N * 3 * len(iterates),
            "set-up": 64 * 8 * N * 3,
        }

    words = [*MPIEXEC, sys.executable, "-m", "slplink.mpi", "--users", "6", "--antennas", "8"]
    out = subprocess.run(words, capture_output=True, text=True, check=True, timeout=200).stdout
    assert "solved" in out and f"{64 * 4 * 3 * 12:,} for coordination" in out


def test_without_mpi_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(InputError, match="pip install mpi4py mpich"):
        Network()


@pytest.mark.parametrize("options", [{"units": 2}, {"precision": "single"}])
def test_the_options_for_shared_memory_are_refused(options):
    with pytest.raises(InputError, match="leave out units and precision"):
        slplink.mpi.ParallelPSLP(make_precoder("PSLP-LA", partition="antenna", **options), 8)
