"""Estimation: maximum likelihood in one step, and the classical two steps."""
