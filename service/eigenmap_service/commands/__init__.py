"""The service's subcommands of `eigenmap`."""
