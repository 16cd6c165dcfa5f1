# What the guest runs, in the checkout. The file `arguments` holds pytest's, one a line.
set -e
. /opt/venv/bin/activate
docker info --format 'Docker {{.ServerVersion}}, Linux {{.KernelVersion}}, {{.OperatingSystem}}'
export TMPDIR=/var/tmp  # /tmp is in memory, and too small for a worker
export SNOOZEBOARD_TEST_NO_SKIPS=1 SNOOZEBOARD_TEST_SLOWDOWN=20
pytest --verbose --timeout 3600 --durations 10 --tb short --color no @arguments
