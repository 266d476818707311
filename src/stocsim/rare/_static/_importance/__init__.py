"""Importance sampling from a mixture that covers every failure region that a search finds."""
