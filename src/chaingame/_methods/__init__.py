"""Methods that find equilibria."""
