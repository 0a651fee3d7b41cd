"""The parts of `hydro.model.meshfile`: the readers of each format, the checks, the splitting."""
