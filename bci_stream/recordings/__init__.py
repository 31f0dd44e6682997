"""File readers and the simulated participant."""
