"""Expressions: from Pyomo to a shared graph, to CasADi, and on to any other algebra."""
