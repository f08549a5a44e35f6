"""Imported once by the process from which a rehearsal's parties are forked, so that each starts at once."""

import gc

import commonwatt.pilot.rehearsal.run  # noqa: F401
from commonwatt.local_solvers.kernel_loading import load_kernel

load_kernel()
# Left alone by the collector, these objects' pages stay shared between the parties.
gc.freeze()
