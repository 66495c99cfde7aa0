"""Channel codes: their definitions and encoders."""
