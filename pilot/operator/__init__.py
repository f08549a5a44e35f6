"""The operator's side of a pilot: the service, and the coordinator behind it."""
