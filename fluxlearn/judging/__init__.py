"""Forecasts of held-out readings, and the one score by which laws are chosen."""
