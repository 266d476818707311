"""Probability laws."""

from stocsim.distributions._base import Law

__all__ = ["Law"]
