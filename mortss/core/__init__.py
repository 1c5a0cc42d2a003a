"""The one likelihood: a model and its data as arrays, and a pure JAX function of the parameters."""
