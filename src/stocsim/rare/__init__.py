"""Rare-event probabilities."""
