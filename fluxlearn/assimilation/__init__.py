"""A state from readings: the law carries what each sensor saw to the places between them."""
