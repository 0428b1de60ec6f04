"""After a fit: trial forecasts, what they leave unexplained, and the likely cause."""
