for _ in 1 2; do (setsid bash -c 'while ((SECONDS < 120)); do :; done' &); done
sleep 120
