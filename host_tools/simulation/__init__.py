"""Seeded scenes with known truth, rendered to sound and IMU readings."""
