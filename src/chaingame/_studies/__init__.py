"""Studies made of many solves, with their tables and figures."""
