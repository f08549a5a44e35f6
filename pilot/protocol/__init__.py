"""What both sides of a pilot agree on: messages, masks, and who may be summed."""
