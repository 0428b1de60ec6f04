"""The readings as tensors in model units, and the blueprint of a model for them."""
