"""Programs that lay out printed music. Each gives its symbols apart from its staff lines."""
