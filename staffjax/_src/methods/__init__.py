"""Turns a method's name into something that removes staff lines."""
