"""The distribution network as a solver sees it: linear limits, their correction by AC, and sweeps over the tree."""
