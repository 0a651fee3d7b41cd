"""The numerical section of Kaiser, Jack and Zimmer (2017), from particles and from the equation."""
