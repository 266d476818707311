"""Steady-state probabilities and mean hitting times."""
