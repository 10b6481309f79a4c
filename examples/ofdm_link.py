"""A coded OFDM downlink on a 3GPP UMi channel, as in Sionna's tutorials, with each of four precoders.

It runs on either Sionna:    python examples/ofdm_link.py [drops]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import sionna.phy
from sionna.phy.channel import ApplyOFDMChannel, GenerateOFDMChannel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import PanelArray, UMi
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Constellation, Demapper, Mapper
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LMMSEEqualizer, ResourceGrid, ResourceGridMapper, RZFPrecoder

from slplink import blocks

USERS = ANTENNAS = 8  # full load
CARRIER, BITS_PER_SYMBOL, RATE = 3.5e9, 2, 0.75
SNRS_DB = np.r_[7:14, 14:27:2]  # the total transmit power over the noise, with channels of unit gain
DROPS, BATCH = int(sys.argv[1]) if len(sys.argv) > 1 else 100, 5

sionna.phy.config.seed = 1
sionna.phy.config.device = "cpu"  # Sionna 2 would pick a GPU, whose tensors NumPy cannot read

grid = ResourceGrid(
    num_ofdm_symbols=14,
    fft_size=38,
    subcarrier_spacing=120e3,
    num_streams_per_tx=USERS,
    num_guard_carriers=(2, 3),
    dc_null=True,
    pilot_pattern="kronecker",
    pilot_ofdm_symbol_indices=[2],
)
streams = StreamManagement(np.ones((USERS, 1), int), USERS)
constellation = Constellation("qam", BITS_PER_SYMBOL)
n = int(grid.num_data_symbols) * BITS_PER_SYMBOL
encoder = LDPC5GEncoder(int(RATE * n), n)
source, decoder = BinarySource(), LDPC5GDecoder(encoder)
mapper, demapper = Mapper(constellation=constellation), Demapper("app", constellation=constellation)
grid_mapper, equalizer, air = ResourceGridMapper(grid), LMMSEEqualizer(grid, streams), ApplyOFDMChannel()

user_array = PanelArray(1, 1, "single", "V", "omni", CARRIER)
base_array = PanelArray(1, ANTENNAS, "single", "V", "38.901", CARRIER, element_horizontal_spacing=2.0)
model = UMi(CARRIER, "low", user_array, base_array, "downlink", enable_pathloss=False, enable_shadow_fading=False)
frequency_response = GenerateOFDMChannel(model, grid, normalize_channel=True)

# Each precoder, and whether it is told the noise. The swap is the one line that builds it.
sionnas = RZFPrecoder(grid, streams, return_effective_channel=True)
optimum = blocks.OFDMPrecoder(grid, streams, constellation, "ActiveSet", return_effective_channel=True)
regularised = blocks.OFDMPrecoder(grid, streams, constellation, "CI-MMSE", return_effective_channel=True)
PRECODERS = {
    "Sionna's ZF": (sionnas, False),
    "SLP, ActiveSet": (optimum, True),
    "Sionna's RZF": (sionnas, True),
    "SLP, CI-MMSE": (regularised, True),
}


def block_error_rate(precoder, alpha, bits, x, h, no):
    x_precoded, h_effective = precoder(x, h, alpha)
    y = air(x_precoded, h, no)
    x_hat, no_effective = equalizer(y, h_effective, 0.0, no)
    wrong = decoder(demapper(x_hat, no_effective)) != bits
    return np.asarray(wrong).any(axis=-1).mean()


def snr_for(target, bler):
    """Where a curve first falls to the target, by interpolating its logarithm."""
    after = np.argmax(bler <= target)
    if after == 0:
        return np.nan
    pair = [after, after - 1]
    return np.interp(np.log(target), np.log(np.maximum(bler[pair], 1e-4)), SNRS_DB[pair])


batches = {name: np.zeros((-(-DROPS // BATCH), len(SNRS_DB))) for name in PRECODERS}
for batch in range(-(-DROPS // BATCH)):
    model.set_topology(*gen_single_sector_topology(BATCH, USERS, "umi", max_ut_velocity=0.0))
    h, bits = frequency_response(BATCH), source([BATCH, 1, USERS, encoder.k])
    x = grid_mapper(mapper(encoder(bits)))
    for name, (precoder, knows_noise) in PRECODERS.items():
        for point, snr_db in enumerate(SNRS_DB):
            no = float(USERS / 10 ** (snr_db / 10))
            batches[name][batch, point] = block_error_rate(precoder, no * knows_noise, bits, x, h, no)
            if batches[name][batch, point] == 0:  # and so at any higher SNR
                break

needed = {}
for name, rates in batches.items():
    bler = rates.mean(axis=0)
    needed[name] = snr_for(0.1, bler)
    print(f"{name:15} needs {needed[name]:.1f} dB for 10% BLER")
    plt.semilogy(SNRS_DB[bler > 0], bler[bler > 0], marker="o", label=name)
plt.gca().set(xlabel="SNR (dB)", ylabel="BLER")
plt.grid()
plt.legend()
plt.savefig("ofdm_link.png")
