#!/bin/bash
# SPDX-License-Identifier: MIT
# The same probability for every sample: the score to beat.
set -eu

# The first line that is no comment reads "NAME SIGNALS RATE SAMPLES".
read -r _ _ _ samples _ < <(tr -d '\r' < "$1.hea" | grep -v '^[[:space:]]*\(#\|$\)')
yes 0.100 | head -n "$samples" > "$1.vec"
