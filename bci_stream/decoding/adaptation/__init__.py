"""What refines adaptation: the anchor to rest, runs of one class, and retraining."""
