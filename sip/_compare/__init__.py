"""The problem library, comparisons of methods and benchmarks of backends."""
