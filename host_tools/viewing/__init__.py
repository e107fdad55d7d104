"""Plots, reports and the live map."""
