"""Zero forcing as a Sionna user would simulate it, on either Sionna: the yardstick for the whole chain.

Batches of 8,192 in double precision, the max-log demapper, and on Sionna 1 one ``tf.function``.
"""

import numpy as np

from slplink import backend

BATCH = 8192


def zero_forcing(size, bits_per_symbol, snr_db, shared=False):
    """A function that simulates so many realizations of a square system, and returns the BER at each SNR.

    As with Sionna's ``sim_ber``, each SNR runs the whole model. With ``shared``, one draw and one inverse serve all.
    """
    phy, ops, double = backend.phy(), backend.framework(), {"precision": "double"}
    constellation = phy.mapping.Constellation("qam", bits_per_symbol, **double)
    source, mapper = phy.mapping.BinarySource(**double), phy.mapping.Mapper(constellation=constellation, **double)
    demapper = phy.mapping.Demapper("maxlog", constellation=constellation, hard_out=True, **double)
    fading, awgn = phy.channel.GenerateFlatFadingChannel(size, size, **double), phy.channel.AWGN(**double)

    def model(noise_variances):
        bits, h = source([BATCH, size * bits_per_symbol]), fading(BATCH)
        x = ops.product(phy.utils.matrix_pinv(h), mapper(bits))
        norm = ops.total(abs(x) ** 2)[:, None] ** 0.5
        gain = ops.as_complex(1 / norm, h)
        y = ops.product(h, x * gain)
        return [ops.total(ops.total(abs(demapper(awgn(y, no) / gain, no * norm**2) - bits))) for no in noise_variances]

    if backend.installed().generation == 1:
        import tensorflow as tf

        model = tf.function(model)
    variances = [ops.tensor(10 ** (-snr / 10)) for snr in snr_db]
    calls = [variances] if shared else [[no] for no in variances]

    def simulate(realizations):
        errors = [[float(count) for call in calls for count in model(call)] for _ in range(realizations // BATCH)]
        return np.sum(errors, axis=0) / (realizations * size * bits_per_symbol)

    return simulate
