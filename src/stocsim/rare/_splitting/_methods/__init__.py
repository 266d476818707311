"""The named methods for first-passage problems, and the theory of branching."""
