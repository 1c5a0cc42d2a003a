"""The models that users name, and what can be done with them."""
