"""What was read, before any model: bad readings, noise, boundaries and sensors."""
