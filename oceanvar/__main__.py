"""`python -m oceanvar` is the `oceanvar` command."""

from oceanvar.cli.main import main

main()
