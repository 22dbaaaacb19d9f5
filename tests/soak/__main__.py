"""The command that ``make soak`` runs."""

from soak.campaign import main

main()
