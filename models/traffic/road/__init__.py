"""A road as its user describes it, and cut into cells."""
