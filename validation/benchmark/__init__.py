"""Speed beside other solvers, and how the cost grows with the mesh and with the ranks."""
