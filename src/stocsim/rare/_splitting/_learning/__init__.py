"""Learning a score: `_rounds` drives, `_weighted_ensemble` gathers paths, `_regression` fits."""
