"""The subcommands of `eigenmap` that need the `train` extra."""
