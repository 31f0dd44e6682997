"""What a page can ask for, and who may ask."""
