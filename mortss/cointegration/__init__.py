"""Cointegration of observed series."""
