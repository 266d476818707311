"""Expectations and integrals, and the result type of every estimator."""

from stocsim.estimators._estimate import Estimate
from stocsim.estimators._expectation import expectation, integrate

__all__ = ["Estimate", "expectation", "integrate"]
