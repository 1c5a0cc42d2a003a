"""How the factors move from year to year."""
