"""The `mri-kfcs` command. Each subcommand imports its work late, so that `--help` is instant."""

from mri_kfcs.cli._main import main

__all__ = ["main"]
