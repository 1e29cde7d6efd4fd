"""Models, and what follows them."""
