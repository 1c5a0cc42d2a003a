"""Life tables and annuities from death rates. NumPy and xarray only; it knows nothing of models."""
