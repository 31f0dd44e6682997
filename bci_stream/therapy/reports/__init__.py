"""What happened in a sitting, and over a course of them."""
