"""SPSS's .sav, .zsav and .por files."""
