"""The problem, the solution, the power rule and the receivers' gain."""
