"""Design deception on attack graphs, on fast differentiable MDP solvers."""
