"""What a sitting asks of the participant, and its course. The built-in protocols are here."""
