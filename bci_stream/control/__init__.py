"""From decisions to commands: evidence and the safety states."""
