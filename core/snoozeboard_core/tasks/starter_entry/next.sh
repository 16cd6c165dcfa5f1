#!/bin/bash
# Runs once for each record, as `bash next.sh NAME`, in a fresh copy of this folder that also holds the
# record's files. There is no network. It must write NAME.vec here.
exec python3 detect.py "$1"
