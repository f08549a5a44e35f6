"""Planning among separate parties: members keep their data, and the coordinator sees only sums."""
