"""Accuracy, speed and memory, each beside a baseline."""
