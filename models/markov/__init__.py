"""Graded conditions that deteriorate as a hidden Markov process."""
