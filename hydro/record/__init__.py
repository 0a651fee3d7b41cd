"""What a parallel run keeps: its table, snapshots, checkpoint and pictures."""

from mpi4py import MPI  # noqa: F401 - loads the MPI library that the other bindings need
