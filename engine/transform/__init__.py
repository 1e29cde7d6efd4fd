"""The logic of data steps. Each takes a `Dataset` and gives a new one."""
