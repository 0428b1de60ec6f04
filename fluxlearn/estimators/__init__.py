"""The scikit-learn face: parameters in, arrays out."""
