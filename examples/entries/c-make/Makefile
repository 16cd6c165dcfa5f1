# SPDX-License-Identifier: MIT
CFLAGS = -std=c11 -O2 -Wall -Wextra
LDLIBS = -lm

detect: detect.c
