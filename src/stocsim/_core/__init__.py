"""Compiled engines, samplers and inner loops. Nothing here is public."""
