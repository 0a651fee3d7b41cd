"""The hydrodynamic equation of interacting particles."""
