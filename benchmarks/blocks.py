"""What OFDMPrecoder costs beside ``precode`` on the same slots, in turn: python benchmarks/blocks.py"""

import statistics
import time

import numpy as np
import threadpoolctl

import slplink
from slplink import backend

backend.claim_process()  # one thread
from slplink import blocks  # noqa: E402

SYMBOLS, SUBCARRIERS, ROUNDS = 14, 64, 9
SIZES = [(4, 4, 64), (8, 8, 32), (16, 16, 8), (56, 64, 1)]  # users, antennas, grids
CASES = {"ActiveSet": SIZES, "PSLP-LA": [(6, 8, 4), (56, 64, 1)], "CI-MMSE": SIZES[1:2], "ZF": SIZES[1:2]}
phy, ops, rng = backend.phy(), backend.framework(), np.random.default_rng(0)


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def ratio(scheme, users, antennas, grids, moving, effective_channel):
    grid = phy.ofdm.ResourceGrid(SYMBOLS, SUBCARRIERS, 15e3, 1, users)
    streams = phy.mimo.StreamManagement(np.ones((users, 1), int), users)
    channel = rng.normal(size=(grids, SUBCARRIERS, SYMBOLS if moving else 1, users, antennas, 2)) @ [1, 1j]
    qpsk = slplink.make_constellation("qpsk")
    symbols = rng.choice(qpsk.points, (grids, SUBCARRIERS, SYMBOLS, users))
    x = ops.tensor(symbols.transpose(0, 3, 2, 1)[:, None].astype(np.complex64))
    h = channel.transpose(0, 3, 4, 2, 1)[:, :, None, None] * np.ones((SYMBOLS, 1))
    h = ops.tensor(h.astype(np.complex64))
    block = blocks.OFDMPrecoder(grid, streams, qpsk, scheme, effective_channel)
    precoder, problem = (
        slplink.make_precoder(scheme),
        slplink.Problem(channel, symbols, qpsk, 10, 0.1, power_budget=users),
    )
    pairs = [(seconds(lambda: block(x, h, 0.1)), seconds(lambda: precoder.precode(problem))) for _ in range(ROUNDS + 1)]
    return statistics.median(ours / bare for ours, bare in pairs[1:])


print(backend.installed().title)
print("scheme, size: constant channel, with the effective channel; moving channel, with the effective channel")
with threadpoolctl.threadpool_limits(1):
    for scheme, sizes in CASES.items():
        for size in sizes:
            ratios = [ratio(scheme, *size, moving, told) for moving in (False, True) for told in (False, True)]
            print(f"{scheme:10} {size[0]:3} x {size[1]:<3}", *(f"{each:6.2f}" for each in ratios), flush=True)
