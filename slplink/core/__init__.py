"""The problem, the solution, the values of a link, and the step from an answer to the antennas."""
