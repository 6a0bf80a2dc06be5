"""The matching of terminals to satellites: the objective, the constraints, and one file for each method."""
