"""The dataset, and its columns with their labels and kinds of missing value."""
