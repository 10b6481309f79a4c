"""PSLP on real processor units that exchange messages over MPI."""

from slplink.mpi.network import Network
from slplink.mpi.units import ParallelPSLP

__all__ = ["Network", "ParallelPSLP"]
