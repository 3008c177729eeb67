"""Rules that relate the dimension to ε, δ and the horizon."""
