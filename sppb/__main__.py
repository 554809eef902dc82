"""`python -m sppb` is the `sppb` command."""

from sppb.cli import main

main()
