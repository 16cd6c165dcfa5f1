#!/bin/bash
# Runs once, after your packages are installed, with no network and no records. Compile things here:
# what it leaves in this folder and in $HOME is there for every record.
set -eu
