"""Scores, figures and the page that compares finished runs."""
