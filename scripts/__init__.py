"""What is run by hand: `python -m scripts.NAME`, from the root of a checkout."""
