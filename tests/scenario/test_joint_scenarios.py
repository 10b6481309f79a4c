import distributed
import pytest
from helpers import ROOT

import slplink

SMALLER = {
    "isac_beampattern": {"sinr_db": 15, "front_end": "envelope"},
    "ris_power": {"sweep": {"elements": [2, 4]}},
    "block_level": {"users": 3, "antennas": 4, "block_length": [2, 16]},
}


def numbers(results):
    rows = [*results.rows, *results.table("curves")]
    return [row.get(name, 0) for row in rows for name in ("bit_errors", "power_db", "pattern_error", "beampattern")]


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 1,
        "processes": False,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "protocol": "tcp",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if name == "block_level" else []) for name in SMALLER]
)
def test_workers_a_cluster_and_a_resumed_run_give_the_same_numbers(name, client, tmp_path):
    def run(realizations=100, **keys):
        return numbers(slplink.run(name, realizations=realizations, quiet=True, **SMALLER[name], **keys))

    expected = pytest.approx(run(workers=1), rel=1e-9)
    assert run(client=client) == expected
    run(37, workers=1, out=tmp_path)
    assert run(workers=2, out=tmp_path, resume=True) == expected


def test_the_how_to_takes_under_forty_lines():
    code = (ROOT / "docs/own-design.md").read_text(encoding="utf-8").split("```")[1]
    assert 10 < len(code.splitlines()[1:]) < 40
