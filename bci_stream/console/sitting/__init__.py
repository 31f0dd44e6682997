"""Present a sitting's protocol to the participant."""
