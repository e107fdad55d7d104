"""Estimators. They see decoded packets and the site, and do no I/O."""
