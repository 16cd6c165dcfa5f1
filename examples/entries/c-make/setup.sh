#!/bin/bash
# SPDX-License-Identifier: MIT
exec make
