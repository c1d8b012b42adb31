"""Finding the way through recordings that are too long for a band around the diagonal."""
