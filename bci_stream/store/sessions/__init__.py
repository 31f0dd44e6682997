"""Session folders."""
