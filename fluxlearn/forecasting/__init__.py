"""Running a fitted model."""
