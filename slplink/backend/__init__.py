"""The only door to Sionna and its framework, which load on first use. NumPy arrays go in and come out."""

from slplink.backend.sionna1 import (
    LDPCCodec,
    demap,
    flat_fading,
    gaussian_noise,
    kronecker_model,
    load,
    map_bits,
    random_bits,
    reseed,
    urban_drop,
)

__all__ = [
    "LDPCCodec", "demap", "flat_fading", "gaussian_noise", "kronecker_model", "load", "map_bits", "random_bits",
    "reseed", "urban_drop",
]  # fmt: skip
