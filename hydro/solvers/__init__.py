"""Linear systems, solved by PETSc."""

from mpi4py import MPI  # noqa: F401 - loads the MPI library that the other bindings need
