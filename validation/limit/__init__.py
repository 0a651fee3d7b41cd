"""The particles at a ladder of lattice sizes, against the equation that is their limit."""
