"""Time integration of M dρ/dt = A φ(ρ)."""
