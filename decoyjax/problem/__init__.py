"""A problem as the host holds it: the graph, the settings and the feasible defenses. No JAX."""
