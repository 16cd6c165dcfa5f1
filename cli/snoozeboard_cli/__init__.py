"""The `snoozeboard` command, its HTTP client and the demo."""

from snoozeboard_sandbox import old_names

_MOVED = {
    "backing_up": "service.backing_up",
    "checking": "local.checking",
    "children": "service.processes",
    "client_types": "client.replies",
    "credentials": "client.credentials",
    "demo": "demo demo.demo",
    "home": "service.home",
    "restoring": "service.restoring",
    "sending": "client.sending",
    "serving": "service.serving",
    "showing": "client.printing",
    "signals": "service.signals",
    "synthetic": "demo.synthetic",
    "synthetic_files": "demo.synthetic_files",
    "synthetic_night": "demo.synthetic_night",
    "synthetic_signals": "demo.synthetic_signals",
    "trial": "local.running",
    "verifying": "local.verifying",
    "waiting": "client.waiting",
}
old_names.keep(__name__, _MOVED)
