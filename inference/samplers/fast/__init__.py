"""NUTS on the tuned path: fused densities, a change of variables, one compilation."""
