"""Plots in one style, and those that every report has."""
