"""Paths of future death rates, and the life tables that follow from them."""
