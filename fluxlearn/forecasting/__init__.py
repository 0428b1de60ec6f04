"""Running a fitted model: the start from readings, the forecast, and its error bars."""
