"""The installed Sionna's framework, used directly and not through slplink's back end."""

import numpy as np
import pytest

from slplink import backend

backend.framework()  # quietly
ON_TORCH = backend.installed().generation == 2
only_sionna_1 = pytest.mark.skipif(ON_TORCH, reason="needs Sionna 1")
only_sionna_2 = pytest.mark.skipif(not ON_TORCH, reason="needs Sionna 2")

if ON_TORCH:
    import torch

    tensor = torch.tensor

    def array(value):
        return value.numpy(force=True)

    def in_graph(function):
        return torch.compile(function, backend="aot_eager")

    def gradients(function, variables, weights):
        """Of Re <weights, function()>, as d/dRe + j d/dIm."""
        loss = (tensor(weights).conj() * function()).real.sum()
        return [array(each) for each in torch.autograd.grad(loss, variables)]

    def variable(values):
        return torch.tensor(values, requires_grad=True)

    def trainable(layer):
        return list(layer.parameters())

    class Network(torch.nn.Module):
        """A matched filter whose symbols pass through a dense layer, and in training through dropout."""

        def __init__(self, matrix):
            super().__init__()
            self.dense, self.dropout = torch.nn.Linear(len(matrix), len(matrix), bias=False), torch.nn.Dropout()
            self.learn(matrix)

        def learn(self, matrix):
            self.dense.weight.data = torch.tensor(matrix.T, dtype=torch.float32)

        def forward(self, channel, symbols):
            mixed = torch.complex(self.dropout(self.dense(symbols.real)), self.dense(symbols.imag))
            return torch.einsum("bkn,bk->bn", channel.conj(), mixed)

else:
    import keras
    import tensorflow as tf

    tensor, array, in_graph, variable = tf.constant, np.asarray, tf.function, tf.Variable

    def gradients(function, variables, weights):
        with tf.GradientTape() as tape:
            loss = tf.reduce_sum(tf.math.real(np.conj(weights) * function()))
        return [array(tf.convert_to_tensor(each)) for each in tape.gradient(loss, variables)]

    def trainable(layer):
        return layer.trainable_variables

    class Network(keras.Model):
        def __init__(self, matrix):
            super().__init__()
            self.dense, self.dropout = keras.layers.Dense(len(matrix), use_bias=False), keras.layers.Dropout(0.5)
            self.dense.build((None, len(matrix)))
            self.learn(matrix)

        def learn(self, matrix):
            self.dense.set_weights([matrix])

        def call(self, channel, symbols):
            mixed = tf.complex(self.dropout(self.dense(tf.math.real(symbols))), self.dense(tf.math.imag(symbols)))
            return tf.linalg.matvec(channel, mixed, adjoint_a=True)
