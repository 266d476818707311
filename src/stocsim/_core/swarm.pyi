# This module has only C-level classes: see swarm.pxd.
