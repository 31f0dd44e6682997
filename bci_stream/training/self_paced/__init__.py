"""Set the threshold of a self-paced model."""
