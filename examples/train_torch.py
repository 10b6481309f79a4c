"""Train a small precoder through blocks.margins, and compare it with the baselines. It needs Sionna 2.

python examples/train_torch.py [steps]
"""

import sys

import torch

import slplink
from slplink import blocks

USERS = ANTENNAS = 4
STEPS, BATCH, SLOTS = int(sys.argv[1]) if len(sys.argv) > 1 else 4000, 256, 100_000


class Network(torch.nn.Module):
    """Zero forcing towards points that a network has moved outward, from their QPSK symbols."""

    def __init__(self):
        super().__init__()
        hidden = [torch.nn.Linear(2 * USERS**2, 128), torch.nn.ReLU(), torch.nn.Linear(128, 128), torch.nn.ReLU()]
        self.layers = torch.nn.Sequential(*hidden, torch.nn.Linear(128, 2 * USERS), torch.nn.Softplus())

    def forward(self, channel, symbols):
        inverse = torch.linalg.inv(channel) * symbols[:, None, :]  # sends each symbol, for a weight of 1
        cost = (inverse.mH @ inverse).flatten(1)  # the power is a quadratic form in the weights
        cost = USERS * cost / cost.norm(dim=1, keepdim=True)
        left, right = self.layers(torch.cat([cost.real, cost.imag], dim=1)).chunk(2, dim=1)
        weights = torch.complex(1 + left + right, left - right)  # along both edges of the symbol's region
        return (inverse @ weights[..., None])[..., 0]


torch.manual_seed(0)
data = slplink.dataset(SLOTS, users=USERS, antennas=ANTENNAS, modulation="qpsk")
channels, symbols = (torch.tensor(each, dtype=torch.complex64) for each in (data.channel, data.symbols))
network = Network()
optimizer = torch.optim.Adam(network.parameters(), lr=2e-3)
for _ in range(STEPS):
    chosen = torch.randint(SLOTS, [BATCH])
    x = network(channels[chosen], symbols[chosen])
    worst = blocks.margins(channels[chosen], symbols[chosen], x, "qpsk").amin(dim=1)
    loss = torch.log(x.norm(dim=1) / worst).mean()  # the amplitude that it takes to meet every margin
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()

results = slplink.run(
    precoders={"ZF": "ZF", "Network": blocks.ModelPrecoder(network), "Optimal SLP": "ActiveSet"},
    users=USERS,
    antennas=ANTENNAS,
    snr_db="0:5:30",
    realizations=10 * STEPS,
    workers=1,
)
print(results)
results.plot().savefig("network.png")
