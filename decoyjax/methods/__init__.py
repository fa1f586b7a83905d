"""Methods that choose a defense, and bounds on how good one can be."""
