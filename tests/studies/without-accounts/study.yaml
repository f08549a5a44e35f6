# `out` was written before checkpoints held the members' accounts. Never write it again.
scenario: community.yaml
billing_period: day
sweep: {sharing.fee: [0, 0.04]}
