"""Past the paper: two dimensions, diffusion and sources."""
