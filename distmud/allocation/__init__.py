"""Who detects whom: the objective, the constraints and one file per method."""
