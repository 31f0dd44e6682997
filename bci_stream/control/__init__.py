"""Evidence for self-paced control."""
