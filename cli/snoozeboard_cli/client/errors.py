"""The exceptions that the client raises."""

# A gateway's words for a server that is down or slow. 520 to 524 are Cloudflare's.
GATEWAY_STATUSES = (502, 503, 504, 520, 521, 522, 523, 524)


class ClientError(Exception):
    """The server refused a request, with this `status`, or gave no usable reply."""

    def __init__(self, message: str, *, status: int | None = None, passing: bool | None = None) -> None:
        super().__init__(message)
        self.status = status
        # Whether the same request may succeed in a moment.
        self.passing = status in (None, 408, *GATEWAY_STATUSES) if passing is None else passing
        self.refused = False  # the request certainly changed nothing
        self.unconfirmed = False  # of an upload: it may have made an entry all the same


class Moved(ClientError):
    """The same host offers the same route at `url`, and no less securely."""

    def __init__(self, old: str, url: str, *, status: int) -> None:
        advice = f"Run `snoozeboard login {url}`, or put that in SNOOZEBOARD_URL."
        super().__init__(f"{old} has moved to {url}. {advice}", status=status)
        self.url = url
