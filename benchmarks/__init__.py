"""Benchmarks. `make bench` runs them all, and `make bench ONLY=scale` one of them."""
