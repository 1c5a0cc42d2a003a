"""Fits as users see them, and their files."""
