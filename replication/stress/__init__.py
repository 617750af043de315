"""The computations behind "Does it hold up?": one module a paper, and one across them."""
