"""The distribution grid under a community."""
