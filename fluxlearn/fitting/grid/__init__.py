"""The stages of a fit to windows of states, on a grid or between many sensors."""
