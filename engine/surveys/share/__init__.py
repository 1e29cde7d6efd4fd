"""What is particular to SHARE."""
