"""The accuracy and stability of the default model, and what the symbolic one finds."""
