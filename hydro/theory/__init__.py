"""The measures of convergence: currents, rate functions, spectrum and action."""

from mpi4py import MPI  # noqa: F401 - loads the MPI library that the other bindings need
