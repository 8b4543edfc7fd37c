"""How well positions cover a density, and where points without dynamics would cover it best."""
