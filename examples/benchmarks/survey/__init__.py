"""How often a default fit is right, on laws, grids, units and sensors that are drawn at random."""
