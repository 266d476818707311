"""Blocks whose model is `pointwise`: its calls are spread over the workers, and none is wasted."""
