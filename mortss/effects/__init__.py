"""What can be added to any curve: states of their own, with loadings by age."""
