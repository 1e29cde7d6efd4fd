"""Population margins: reading them, making them from counts, and matching their levels."""
