"""What a problem is. Nothing here imports DOLFINx, PETSc or MPI."""
