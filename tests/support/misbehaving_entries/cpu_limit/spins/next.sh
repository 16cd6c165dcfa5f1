while ((SECONDS < 120)); do :; done
