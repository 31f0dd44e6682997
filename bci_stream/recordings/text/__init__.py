"""Delimited text, as amplifiers' programs and spreadsheets export it."""
