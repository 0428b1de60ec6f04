"""How readings differ from states."""
