"""Risk figures of static models: curves, quantiles and shortfall, and calls that fail."""
