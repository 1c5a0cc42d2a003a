"""The Mortality container and its readers."""
