"""Planning again and again without knowing the future: what studies and the live controller share."""
