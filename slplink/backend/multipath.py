"""Sionna's channel models of 3GPP TR 38.901. Each gives its paths' gains, and their delays in seconds."""

import contextlib
import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from slplink.backend.chain import on_cpu
from slplink.backend.loading import framework, phy

TR_38901_VERSION = "16.1"
"""The only version that Sionna 1 has. By default, Sionna 2 would use a later version."""
CARRIER_HZ = 3.5e9
"""The carrier frequency for TDL and CDL.

Its value has no effect, since nothing moves and the array is measured in wavelengths.
"""


@on_cpu()
def urban_paths(
    model_name: str, count: int, users: int, user_antennas: int, antennas: int, carrier: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the paths of UMi or UMa at a carrier in Hz, without path loss or shadowing.

    The gains are ``[count, K Nr, Nt, P]``, and the delays ``[count, K Nr, P]``.
    """
    model = _model(
        model_name,
        carrier,
        "low",
        ut_array=_antenna_row(user_antennas, "omni", carrier),
        bs_array=_antenna_row(antennas, "38.901", carrier),
        direction="downlink",
        enable_pathloss=False,
        enable_shadow_fading=False,
    )
    topology = phy().channel.gen_single_sector_topology(count, users, model_name.lower(), precision="single")
    with _memory_explained(f"{model_name} with {users} users x {antennas} antennas"):
        model.set_topology(*topology)
        gains, delays = map(framework().array, model(1, 1.0))  # [R, K, Nr, 1, Nt, P, 1] and [R, K, 1, P]
    return gains.reshape(count, users * user_antennas, antennas, -1), delays[:, :, 0].repeat(user_antennas, axis=1)


@on_cpu()
def delay_line_paths(
    model_name: str, profile: str, delay_spread: float, links: int, user_antennas: int, antennas: int, most_at_once: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the paths of TDL or CDL for ``links`` independent users.

    The gains are ``[links, Nr, Nt, P]``, and the delays ``[links, P]``.
    """
    if model_name == "TDL":
        model = _model("TDL", profile, delay_spread, CARRIER_HZ, num_rx_ant=user_antennas, num_tx_ant=antennas)
    else:
        arrays = _antenna_row(user_antennas, "omni", CARRIER_HZ), _antenna_row(antennas, "omni", CARRIER_HZ)
        model = _model("CDL", profile, delay_spread, CARRIER_HZ, *arrays, "downlink")
    gains, delays = [], []
    with _memory_explained(f"{model_name} with {antennas} antennas"):
        for start in range(0, links, most_at_once):
            count = min(most_at_once, links - start)
            some_gains, some_delays = map(framework().array, model(count, 1, 1.0))
            gains.append(some_gains.reshape(count, user_antennas, antennas, -1))
            delays.append(some_delays.reshape(count, -1))
    return np.concatenate(gains), np.concatenate(delays)


def _model(name: str, *arguments: Any, **options: Any) -> Any:
    model_class = getattr(phy().channel.tr38901, name)
    if "spec_version" in inspect.signature(model_class).parameters:
        options["spec_version"] = TR_38901_VERSION
    return model_class(*arguments, precision="single", **options)


def _antenna_row(columns: int, pattern: str, carrier: float) -> Any:
    return phy().channel.tr38901.PanelArray(1, columns, "single", "V", pattern, carrier, precision="single")


@contextlib.contextmanager
def _memory_explained(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if framework().is_out_of_memory(error):
            raise MemoryError(what) from error
        raise
