"""The samplers. Each takes a PyMC model and starts, and gives draws and statistics."""
