"""One fit: a recipe says what to run, and the loop runs it. Start at ``fit.py``."""
