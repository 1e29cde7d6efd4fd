"""What follows an estimate: combinations, tests, predictions and margins."""
