"""`python -m distmud`."""

from distmud.cli.app import main

main()
