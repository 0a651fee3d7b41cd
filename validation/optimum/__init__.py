"""The best drive for the double well, against the paper's."""
