"""People: their accounts, teams, passwords and tokens, and the log of what organisers did."""
