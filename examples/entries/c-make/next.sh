#!/bin/bash
# SPDX-License-Identifier: MIT
exec ./detect < "$1.mat" > "$1.vec"
