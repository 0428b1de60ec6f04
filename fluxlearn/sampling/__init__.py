"""Windows to learn from: a bounded sample of the trajectories, in model units."""
