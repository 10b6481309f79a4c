"""Train the schedules behind PSLP-LA(schedule="learned"). It needs Sionna 2, and about 17 minutes for all.

python examples/learn_schedules.py schedules.json

A file that exists is continued. The result belongs in slplink/precoders/.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import torch

import slplink
from slplink import blocks
from slplink.blocks.constraints import Constraints
from slplink.core.problem import MAX_GAP_DB, MAX_VIOLATION

SEED, ANTENNAS, BATCH, CHANNELS = 2026, 128, 12, 600
TOLERANCE = slplink.PSLPLA().tolerance
AIM = 0.5
"""The share of a schedule after which its iterates should pass the stopping test."""
# The modulation, the loads K / Nt that a schedule serves, the users that it is trained on, and its length.
SCHEDULES = [
    ("qpsk", (0.75, 0.95), (104, 112, 120), 44),
    ("qpsk", (0.4, 0.75), (64, 80, 96), 32),
    ("qpsk", (0.1, 0.4), (16, 32, 51), 20),
    ("8psk", (0.75, 0.95), (104, 112, 120), 80),
    ("8psk", (0.4, 0.75), (64, 80, 96), 64),
    ("8psk", (0.1, 0.4), (16, 32, 51), 36),
    ("16qam", (0.75, 0.95), (104, 112, 120), 80),
    ("16qam", (0.4, 0.75), (64, 80, 96), 48),
    ("16qam", (0.1, 0.4), (16, 32, 51), 20),
]


def power(x):
    return torch.view_as_real(x).square().sum(dim=(-2, -1))


def distance_from_stopping(layer, channel, symbols, modulation):
    """For each iteration and slot: the violation, duality gap and iterate gap, each in units of its limit, summed."""
    rows = Constraints(channel[:, None], symbols[:, None], modulation)
    x, w = (torch.stack(each, dim=1) for each in zip(*layer.iterates(channel, symbols, modulation), strict=True))
    violation = rows.violations(rows.margins(x)).amax(dim=-1)
    bound = (rows.b * w).sum(dim=-1).square() / power(rows.A_transposed(w))
    gap_db = torch.relu(10 * torch.log10(power(x) / bound))
    step = (power(x.diff(dim=1, prepend=0 * x[:, :1])) / power(x) + 1e-12).sqrt()
    return violation / MAX_VIOLATION + gap_db / MAX_GAP_DB + step / TOLERANCE


def train(modulation, users, length, steps):
    rng = np.random.default_rng(SEED)
    sets = [slplink.dataset(CHANNELS, users=K, antennas=ANTENNAS, modulation=modulation, seed=SEED) for K in users]
    layer = blocks.UnfoldedPSLP(length, tau=24 if modulation == "qpsk" else 36)
    optimizer = torch.optim.Adam(layer.parameters(), lr=0.03)
    cooling = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for step in range(steps):
        data, chosen = sets[step % len(sets)], rng.choice(CHANNELS, BATCH)
        channel, symbols = (torch.tensor(each[chosen], dtype=torch.complex64) for each in (data.channel, data.symbols))
        distance = distance_from_stopping(layer, channel, symbols, modulation)
        loss = torch.log(1 + distance[:, int(AIM * length) :]).mean()
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(layer.parameters(), 1.0, error_if_nonfinite=True)
        optimizer.step()
        cooling.step()
    print(f"{modulation}, {users} users: the loss ended at {loss.item():.3f}", flush=True)
    return {
        name: [float(f"{each:.4g}") for each in getattr(layer, f"log_{name}").exp().tolist()] for name in ("rho", "tau")
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--steps", type=int, default=700)
    parser.add_argument("--first", type=int, default=len(SCHEDULES), help="train only so many schedules")
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # more would change the rounding
    entries = json.loads(arguments.file.read_text(encoding="utf-8")) if arguments.file.exists() else []
    for modulation, loads, users, length in SCHEDULES[len(entries) : arguments.first]:
        entries.append({"modulation": modulation, "loads": loads, **train(modulation, users, length, arguments.steps)})
        arguments.file.write_text("[\n" + ",\n".join(map(json.dumps, entries)) + "\n]\n", encoding="utf-8")
