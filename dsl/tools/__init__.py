"""What works on whole scripts: checking, translating, completion, Jupyter, JSON and the HTML report."""
