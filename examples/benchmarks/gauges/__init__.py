"""A scalar law from a few sensors: drawn records, a river and a road."""
