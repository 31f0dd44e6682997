"""Ring buffers, filters, epochs and timing."""
