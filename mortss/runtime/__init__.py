"""Compiling programs and running them: alone, in batches, on several devices or on a cluster."""
