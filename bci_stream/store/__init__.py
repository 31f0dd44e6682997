"""Model files and session folders."""
