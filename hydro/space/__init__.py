"""The discrete problem: mesh, nodes, gradient and the transport operator."""

from mpi4py import MPI  # noqa: F401 - loads the MPI library that the other bindings need
