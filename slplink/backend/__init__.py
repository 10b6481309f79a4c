"""The only door to Sionna and its framework, which load on first use. NumPy arrays go in and come out."""

from slplink.backend.sionna1 import (
    LDPCCodec,
    claim_process,
    demap,
    flat_fading,
    gaussian_noise,
    kronecker_model,
    load,
    map_bits,
    on_cpu,
    random_bits,
    seeded,
    urban_drop,
)

__all__ = [
    "LDPCCodec", "claim_process", "demap", "flat_fading", "gaussian_noise", "kronecker_model", "load", "map_bits",
    "on_cpu", "random_bits", "seeded", "urban_drop",
]  # fmt: skip
