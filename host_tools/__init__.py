"""The host side of Tonetrail. Only `host_tools.api` is public."""
