"""From recordings to checked epochs."""
