"""Linear systems, solved by PETSc."""
