"""Judging models out of sample."""
