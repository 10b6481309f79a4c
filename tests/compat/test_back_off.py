"""Checkpoints from before MMSE and CI-MMSE were regularised for the power that a back-off leaves."""

import json

import pytest
from helpers import counts, simulate, simulate_ofdm

from slplink import InputError


def resumed_from_revision_4(run, scheme, folder, **keys):
    run(scheme, realizations=4, out=folder, **keys)
    path = folder / "checkpoint.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"revision": 4}))
    return run(scheme, realizations=8, out=folder, resume=True, **keys)


@pytest.mark.parametrize("scheme", ["MMSE", "CI-MMSE"])
def test_a_flat_run_with_a_back_off_is_refused(scheme, tmp_path):
    with pytest.raises(InputError, match="without the back-off"):
        resumed_from_revision_4(simulate, scheme, tmp_path, snr_db=10, front_end="peak", backoff_db=[0, 3])


@pytest.mark.parametrize(
    ("run", "scheme", "backoff_db"), [(simulate, "MMSE", 0), (simulate, "ZF", 3), (simulate_ofdm, "MMSE", 3)]
)
def test_any_other_run_goes_on(run, scheme, backoff_db, tmp_path):
    keys = {"snr_db": 5, "front_end": "peak", "backoff_db": backoff_db}
    assert counts(resumed_from_revision_4(run, scheme, tmp_path, **keys)) == counts(run(scheme, realizations=8, **keys))
