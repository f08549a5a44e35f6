format: 1
scenario: community.yaml
look_ahead: 12h
gap: 0.0001
sweep:
  sharing.fee: [0.01, 0.04, 0.08]
