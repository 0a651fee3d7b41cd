"""Errors against exact solutions: their order in h, and their size against the tolerance."""
