"""Looking at the data, without a survey design."""
