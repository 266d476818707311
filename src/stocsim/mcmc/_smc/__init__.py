"""Tempered sequential Monte Carlo: a pilot learns a plan, and independent replicates follow it."""
