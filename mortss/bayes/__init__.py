"""The posterior: priors as NumPyro distributions, and NUTS on the likelihood that the optimiser climbs."""
