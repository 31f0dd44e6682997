"""Which column is which in the text export of each recording program."""
