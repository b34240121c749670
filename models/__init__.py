"""The models: their priors, PyMC graphs and forward simulation."""
