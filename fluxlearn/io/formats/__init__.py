"""Files that programs write: one reader to a format, over one catalog of named arrays."""
