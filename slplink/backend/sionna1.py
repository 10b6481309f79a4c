"""The code that is specific to Sionna 1 and TensorFlow. ``sionna2`` defines the same names."""

import contextlib
import functools
import importlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import tensorflow as tf

from slplink.errors import UnsupportedError
from slplink.support.arrays import as_array, is_packed_tensor

Tensor = Any

# The process.


def use_one_cpu_thread() -> None:
    tf.config.threading.set_intra_op_parallelism_threads(1)
    tf.config.threading.set_inter_op_parallelism_threads(1)
    tf.config.set_visible_devices([], "GPU")
    tf.get_logger().setLevel("ERROR")


def import_sionna() -> None:
    importlib.import_module("sionna.phy")


def start_runtime() -> None:
    """Start TensorFlow.

    The first operation prints messages, and fixes the settings for threads and GPU memory. So this function is called
    only when TensorFlow is needed.
    """
    tf.zeros([1]).numpy()


def on_cpu() -> contextlib.AbstractContextManager[None]:
    return tf.device("CPU")


@contextlib.contextmanager
def seeded(words: np.ndarray) -> Iterator[None]:
    """Seed Sionna's generator of tensors with three 64-bit words, and restore its state afterwards."""
    state = importlib.import_module("sionna.phy").config.tf_rng.state.handle
    # This does the same as the generator's reset, in a third of the time.
    before = tf.raw_ops.ReadVariableOp(resource=state, dtype=tf.int64)
    try:
        tf.raw_ops.AssignVariableOp(resource=state, value=tf.constant(words.view(np.int64)))
        yield
    finally:
        tf.raw_ops.AssignVariableOp(resource=state, value=before)


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, tf.errors.ResourceExhaustedError)


def compiled_for_one_shape(block: Callable[..., Tensor], *examples: np.ndarray) -> Callable[..., Tensor]:
    """Compile a block for arrays with the types and shapes of the examples."""
    return _graph(block, [tf.TensorSpec(each.shape, each.dtype) for each in examples], jit_compile=True)


def compiled_for_any_length(block: Callable[..., Tensor], *examples: np.ndarray) -> Callable[..., Tensor]:
    """Compile a block for arrays like the examples, but with any length of the first axis.

    XLA is not used, because it would draw different random numbers.
    """
    signature = [tf.TensorSpec([None, *each.shape[1:]] if each.ndim else [], each.dtype) for each in examples]
    return _graph(block, signature, jit_compile=False)


def _graph(block: Callable[..., Tensor], signature: list[Any], jit_compile: bool) -> Callable[..., Tensor]:
    function = tf.function(lambda *inputs: block(*inputs), jit_compile=jit_compile, autograph=False)
    graph = function.get_concrete_function(*signature)  # a concrete function is faster to call
    call = getattr(graph, "_call_with_flat_signature", None)  # it skips a slow matching of the arguments' structure
    return lambda *arrays: call([*map(tf.constant, arrays)], {}) if call else graph(*map(tf.constant, arrays))


def compiled_for_rows(block: Callable[..., Tensor], length: int) -> Callable[..., Tensor]:
    """Compile a block for any number of rows of this length, in single precision."""
    return tf.function(block, autograph=False, input_signature=[tf.TensorSpec([None, length], tf.float32)])


# Tensors.

real, imag, conj, exp, where, relu = tf.math.real, tf.math.imag, tf.math.conj, tf.exp, tf.where, tf.nn.relu


def tensor(value: Any) -> Tensor:
    """Return a tensor unchanged, and convert anything else in the precision that NumPy gives it."""
    is_variable = hasattr(value, "trainable")  # Keras's own variables do not count as tensors
    if is_packed_tensor(value) or not (tf.is_tensor(value) or is_variable):
        value = as_array(value)
    return tf.convert_to_tensor(value)


def array(value: Any) -> np.ndarray:
    return as_array(value)


def is_concrete(value: Tensor) -> bool:
    """Return whether a tensor has values, and is not a placeholder in a graph."""
    return not tf.is_symbolic_tensor(value)


def outside_graphs() -> contextlib.AbstractContextManager[None]:
    """Return a context whose operations run at once, even while a function is traced."""
    return tf.init_scope()


def untraced(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that mixes NumPy with tensors. TensorFlow needs no mark: it traces only tensor operations."""
    return function


def as_complex(value: Any, like: Tensor | None = None) -> Tensor:
    """Convert a value to a complex tensor.

    The result has the precision and the device of ``like``. Without ``like``, it has those of the value.
    """
    value = tensor(value)
    like = value if like is None else like
    single = like.dtype.real_dtype == tf.float32
    dtype = tf.complex64 if single else tf.complex128
    if value.dtype.is_complex:
        return tf.cast(value, dtype)
    value = tf.cast(value, dtype.real_dtype)
    return tf.complex(value, tf.zeros_like(value))  # the gradient of a cast would log a false warning


def as_real(value: Any, like: Tensor) -> Tensor:
    return tf.cast(tensor(value), like.dtype.real_dtype)


def total(value: Tensor) -> Tensor:
    """Return the sum over the last axis."""
    return tf.reduce_sum(value, axis=-1)


def argmin(value: Tensor) -> Tensor:
    """Return the index of the smallest value along the last axis."""
    return tf.argmin(value, axis=-1)


def take(value: Tensor, indices: Any) -> Tensor:
    """Return ``value[..., indices]``."""
    return tf.gather(value, indices, axis=-1)


def interleave(first: Tensor, second: Tensor) -> Tensor:
    """Interleave two tensors ``[..., K]`` into one, ``[..., 2K]``."""
    order = np.arange(2 * first.shape[-1]).reshape(2, -1).T.ravel()
    return take(tf.concat([first, second], axis=-1), order)


def product(matrix: Tensor, vector: Tensor, adjoint: bool = False) -> Tensor:
    """Multiply vectors by matrices, or by their conjugate transposes. Leading axes broadcast."""
    return tf.linalg.matvec(matrix, vector, adjoint_a=adjoint)


def no_gradient(value: Tensor) -> Tensor:
    return tf.stop_gradient(value)


# NumPy code inside a tensor program.


def call_numpy(
    function: Callable[..., Any], inputs: list[Tensor], shapes: list[list[int | None]], name: str
) -> list[Tensor]:
    """Call ``function`` with the inputs as NumPy arrays, and return its results as tensors without gradients.

    ``function`` must return a list of arrays with the given ``shapes``. The tensors get the type of the first input.
    ``name`` is the name of the caller, for messages.
    """
    dtype = inputs[0].dtype

    def typed(*arrays: np.ndarray) -> list[np.ndarray]:
        return [np.asarray(each, dtype.as_numpy_dtype) for each in function(*arrays)]

    if tf.executing_eagerly():  # a direct call keeps the function's exceptions unchanged
        return [tf.constant(each) for each in typed(*map(array, inputs))]
    if tf.__internal__.get_enclosing_xla_context() is not None:
        raise UnsupportedError(
            f"{name} runs a solver outside TensorFlow, which XLA cannot compile. "
            "Use tf.function without jit_compile, or blocks.UnfoldedPSLP."
        )
    outputs = tf.numpy_function(typed, [tf.stop_gradient(each) for each in inputs], [dtype] * len(shapes))
    outputs = tf.nest.flatten(outputs)
    return [tf.ensure_shape(output, shape) for output, shape in zip(outputs, shapes, strict=True)]


def with_gradient(
    forward: Callable[[Tensor], Tensor], backward: Callable[[Tensor, Tensor], Tensor], value: Tensor
) -> Tensor:
    """Return ``forward(value)``, whose gradient is ``backward(value, the result's gradient)``."""

    @tf.custom_gradient
    def function(value: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        return forward(value), lambda gradient: backward(value, tf.convert_to_tensor(gradient))

    return function(value)


# Networks.


@functools.cache
def layer_class() -> type:
    """Return the base class of a trainable part of a network.

    A subclass defines ``forward(channel, symbols, constellation)``.

    This function loads Keras, which nothing else needs. If Keras cannot be loaded, building a layer raises an error.
    """
    try:
        keras_layer = tf.keras.layers.Layer
    except (ImportError, AttributeError) as error:
        return _layer_without_keras(error)

    class Layer(keras_layer):  # type: ignore[misc,valid-type]
        def __init__(self, **options: Any) -> None:
            super().__init__(**options)
            self.built = True  # the parameters do not depend on the input

        def parameter(self, name: str, values: np.ndarray) -> Tensor:
            def initial(*_: Any, dtype: Any) -> np.ndarray:
                return values.astype(tf.as_dtype(dtype).as_numpy_dtype)

            return self.add_weight(name=name, shape=values.shape, initializer=initial)

        def __call__(self, channel: Any, symbols: Any, constellation: Any, **options: Any) -> Tensor:
            # Keras takes non-tensor arguments only by keyword, and would round arrays to single precision.
            inputs = (each if _is_keras_tensor(each) else as_complex(each) for each in (channel, symbols))
            return super().__call__(*inputs, constellation=constellation, **options)

        def call(self, channel: Tensor, symbols: Tensor, constellation: Any) -> Tensor:
            return self.forward(channel, symbols, constellation)

    Layer.__qualname__ = "Layer"  # the name under which pickles and digests know it
    return Layer


def _is_keras_tensor(value: Any) -> bool:
    return type(value).__name__ == "KerasTensor"  # Keras 2's own test raises for an array


def _layer_without_keras(error: Exception) -> type:
    class Layer:
        def __init__(self, **options: Any) -> None:
            raise UnsupportedError(
                f"{type(self).__name__} needs Keras, which cannot be loaded ({error}). "
                "If TF_USE_LEGACY_KERAS is set, unset it or install tf_keras."
            )

    return Layer


def __getattr__(name: str) -> type:
    if name != "Layer":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return layer_class()


def storable(*arguments: str) -> Callable[[Any], Any]:
    """Mark a layer that can be rebuilt from its weights and these attributes. Keras needs that to copy or save it."""

    def register(cls: Any) -> Any:
        if not hasattr(cls, "add_weight"):  # Keras could not be loaded
            return cls
        cls.get_config = lambda self: {name: getattr(self, name) for name in ("name", "trainable", *arguments)}
        return tf.keras.utils.register_keras_serializable("slplink")(cls)

    return register


def beside(model: Any, value: Tensor) -> Tensor:
    """Return a tensor that the model can use. TensorFlow moves it to the right device by itself."""
    return value


@contextlib.contextmanager
def inference(model: Any) -> Iterator[None]:
    """Provide a context for using a trained model. Keras needs none, since it trains only when it is told to."""
    yield
