"""The tuned paths. Each solves the same equations for one kind of structure."""
