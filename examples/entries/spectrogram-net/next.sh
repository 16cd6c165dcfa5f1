#!/bin/bash
# SPDX-License-Identifier: MIT
exec python3 detect.py "$1"
