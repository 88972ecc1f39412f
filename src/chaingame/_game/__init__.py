"""The public classes, and a frozen list of stages read from Pyomo."""
