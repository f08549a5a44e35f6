"""A plan's charging, as the messages that a charge point takes."""
