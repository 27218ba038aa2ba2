"""Compiled building blocks, and the arrays that they work on."""
