"""Tables, graphs and help."""
