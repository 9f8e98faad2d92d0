"""`python -m jaxprem`."""

from .cli import main

main()
