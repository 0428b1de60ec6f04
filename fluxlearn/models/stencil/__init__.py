"""The paper's networks, which read a whole stencil: one gives a flux, and one a rate."""
