"""The test systems of the experiments."""
