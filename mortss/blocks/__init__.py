"""What curves, dynamics, noises and effects have in common."""
