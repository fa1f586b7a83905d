"""Models in which a state is the set of facts that the attacker holds: MulVAL and NASim."""
