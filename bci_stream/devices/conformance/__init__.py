"""`check-client`: play the service to a client in any language, and judge what it does."""
