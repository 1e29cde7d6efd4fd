"""SAS's data sets and transport files."""
