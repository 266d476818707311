"""Used only by compiled code."""
