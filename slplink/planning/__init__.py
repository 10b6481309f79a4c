"""What to run: a scenario's keys, the choices that they name, and the rows that follow."""
