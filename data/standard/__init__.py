"""Standard tables of death probabilities, and scales of improvement, as they are published."""
