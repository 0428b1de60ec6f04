"""The one fit of a physical flux, on a grid or at sensors. Start at ``fit.py``."""
