"""The `tonetrail` command: one module a subcommand."""
