#!/bin/bash
# SPDX-License-Identifier: MIT
exec octave-cli --norc --no-history --quiet detect.m "$1"
