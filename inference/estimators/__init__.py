"""The point estimators of the papers and of the benchmark models."""
