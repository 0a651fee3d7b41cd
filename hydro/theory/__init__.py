"""The measures of convergence: currents, rate functions, spectrum and action."""
