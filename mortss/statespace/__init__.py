"""Filter, smoother, state sampler and Laplace approximation. Pure JAX; knows nothing of mortality."""
