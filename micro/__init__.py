"""The particles, and finite Markov chains."""
