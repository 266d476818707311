"""Importance sampling that an actively learnt surrogate guides."""
