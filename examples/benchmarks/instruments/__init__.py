"""Flawed recordings: what is learned from them, what is said of them, and how sure that is."""
