"""The BIDS tables around a recording."""
