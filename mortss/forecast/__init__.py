"""Paths of future death rates."""
