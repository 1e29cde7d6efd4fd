"""Reading, writing and managing files."""
