"""What is particular to EU-SILC."""
