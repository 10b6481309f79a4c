"""Users' Keras networks as data. PyTorch's modules are ordinary objects, and need none of this.

Nothing here loads a framework: if a value comes from a framework, the user has already loaded that framework.
"""

import sys
from typing import Any

_TRAINING_ONLY = ("optimizer", "_compile_config", "history", "train_function", "test_function", "predict_function")
_KERAS = ("keras.", "tf_keras.")
_CHECKPOINT_LINKS = "_self_"
"""The prefix of the attributes that TensorFlow adds to an object. TensorFlow creates them again when it needs them."""


def pickling_recipe(value: Any) -> Any:
    """Return how to rebuild a part of a network in another process, as for ``Pickler.reducer_override``.

    Keras would save a model's constructor arguments and weights. That fails for most subclasses, and silently loses
    an attribute that was set later. So a layer is pickled with all its attributes, like any other object.
    """
    packages = _packages(value)
    if "keras" in packages and getattr(type(value).__reduce__, "__module__", "").startswith(_KERAS):
        return object.__new__, (type(value),), _state(value), None, None, _restore
    if "keras" in packages and hasattr(value, "tracker"):  # a container that watches for new weights
        for plain in (list, dict, set):
            if isinstance(value, plain):
                return plain, (plain(value),)
    if "tensorflow" in packages and hasattr(value, "python_function"):  # its graphs cannot be pickled
        return sys.modules["tensorflow"].function, (value.python_function, value.input_signature)
    return NotImplemented


def is_keras_layer(value: Any) -> bool:
    return "keras" in _packages(value) and hasattr(value, "get_weights")


def keras_description(layer: Any) -> list[Any]:
    """Return a layer's weights, and the class and the settings of each layer in it.

    The layers' names are left out, because Keras numbers them automatically.
    """
    parts = layer._flatten_layers() if hasattr(layer, "_flatten_layers") else [layer]
    return [layer.get_weights(), [(type(part), _settings(part)) for part in parts]]


def _settings(layer: Any) -> dict[str, Any]:
    def is_setting(name: str, value: Any) -> bool:
        kept_by_keras = name.startswith("_") or name in ("name", "built", "call", "build", "quantize", *_TRAINING_ONLY)
        return not kept_by_keras and not _packages(value) & {"keras"}

    return {name: value for name, value in vars(layer).items() if is_setting(name, value)}


def _packages(value: Any) -> set[str]:
    """Return the packages that define a value's class and its bases.

    Keras 2, which is now called tf_keras, counts as Keras.
    """
    return {str(base.__module__).partition(".")[0].removeprefix("tf_") for base in type(value).__mro__}


def _state(value: Any) -> dict[str, Any]:
    kept = {name: each for name, each in vars(value).items() if not name.startswith(_CHECKPOINT_LINKS)}
    return kept | dict.fromkeys(kept.keys() & _TRAINING_ONLY)


def _restore(value: Any, state: dict[str, Any]) -> None:
    vars(value).update(state)
