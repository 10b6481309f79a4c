"""Train a small precoder through blocks.margins, and compare it with the baselines. It needs Sionna 1.

python examples/train_keras.py [steps]
"""

import sys

import keras
import tensorflow as tf

import slplink
from slplink import blocks

USERS = ANTENNAS = 4
STEPS, BATCH, SLOTS = int(sys.argv[1]) if len(sys.argv) > 1 else 4000, 256, 100_000


class Network(keras.Model):
    """Zero forcing towards points that a network has moved outward, from their QPSK symbols."""

    def __init__(self):
        super().__init__()
        hidden = [keras.Input([2 * USERS**2]), keras.layers.Dense(128, "relu"), keras.layers.Dense(128, "relu")]
        self.stack = keras.Sequential([*hidden, keras.layers.Dense(2 * USERS, "softplus")])

    def call(self, channel, symbols):
        inverse = tf.linalg.inv(channel) * symbols[:, None, :]  # sends each symbol, for a weight of 1
        cost = tf.reshape(tf.linalg.adjoint(inverse) @ inverse, [-1, USERS**2])  # the power, as a quadratic form
        cost = USERS * cost / tf.norm(cost, axis=1, keepdims=True)
        left, right = tf.split(self.stack(tf.concat([tf.math.real(cost), tf.math.imag(cost)], axis=1)), 2, axis=1)
        weights = tf.complex(1 + left + right, left - right)  # along both edges of the symbol's region
        return tf.linalg.matvec(inverse, weights)


keras.utils.set_random_seed(0)
data = slplink.dataset(SLOTS, users=USERS, antennas=ANTENNAS, modulation="qpsk")
slots = tf.data.Dataset.from_tensor_slices((data.channel.astype("complex64"), data.symbols.astype("complex64")))
network, optimizer = Network(), keras.optimizers.Adam(2e-3)


@tf.function
def train(channel, symbols):
    with tf.GradientTape() as tape:
        x = network(channel, symbols)
        worst = tf.reduce_min(blocks.margins(channel, symbols, x, "qpsk"), axis=1)
        loss = tf.reduce_mean(tf.math.log(tf.norm(tf.abs(x), axis=1) / worst))  # the amplitude that meets every margin
    optimizer.apply(tape.gradient(loss, network.trainable_variables), network.trainable_variables)


for batch in slots.repeat().batch(BATCH).take(STEPS):
    train(*batch)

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
