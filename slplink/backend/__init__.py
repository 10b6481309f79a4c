"""The only interface to Sionna and its framework, which are loaded on first use.

The functions for the chain take and return NumPy arrays. ``framework()`` gives the tensor operations for blocks.
"""

from slplink.backend.chain import (
    LDPCCodec,
    correlated,
    flat_fading,
    gaussian_noise,
    kronecker_model,
    map_bits,
    nearest_points,
    on_cpu,
    random_bits,
    seeded,
    seeded_tensors,
)
from slplink.backend.generations import installed, version
from slplink.backend.loading import claim_process, framework, phy, running_framework
from slplink.backend.multipath import delay_line_paths, urban_paths
from slplink.backend.networks import is_keras_layer, keras_description, pickling_recipe

__all__ = [
    "LDPCCodec",
    "claim_process",
    "correlated",
    "delay_line_paths",
    "flat_fading",
    "framework",
    "gaussian_noise",
    "installed",
    "is_keras_layer",
    "keras_description",
    "kronecker_model",
    "map_bits",
    "nearest_points",
    "on_cpu",
    "phy",
    "pickling_recipe",
    "random_bits",
    "running_framework",
    "seeded",
    "seeded_tensors",
    "urban_paths",
    "version",
]  # fmt: skip
