"""The commands that measure the figures of the manual. Run them from the top of the clone."""
