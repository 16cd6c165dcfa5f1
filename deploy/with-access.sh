#!/bin/sh
# Runs a command as the same user as the API, so that both can use the store's files, but with the right to
# open the engine's socket and the mounted folders, whoever owns those on the host.
exec setpriv --reuid 10001 --regid 10001 --clear-groups --securebits +no_setuid_fixup \
    --inh-caps +dac_override --ambient-caps +dac_override snoozeboard "$@"
