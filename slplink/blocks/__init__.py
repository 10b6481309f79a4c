"""Symbol-level precoding inside your own Sionna program. Tensors of the installed Sionna go in and come out.

Importing this package loads Sionna.
"""

from slplink.blocks.constraints import margins, violations
from slplink.blocks.exact import optimum
from slplink.blocks.model import ModelPrecoder
from slplink.blocks.ofdm import OFDMPrecoder
from slplink.blocks.unfolded import UnfoldedPSLP

__all__ = ["ModelPrecoder", "OFDMPrecoder", "UnfoldedPSLP", "margins", "optimum", "violations"]
