"""Studies that compare the equation with particles, the paper, exact solutions and peers."""
