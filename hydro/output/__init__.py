"""Plain result writers, shared with the particles. Nothing here imports DOLFINx or PETSc."""
