"""The subcommands of `fairplug-aggregator`, by subject."""
