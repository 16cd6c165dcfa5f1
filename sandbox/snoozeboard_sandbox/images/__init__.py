"""The images that prepared entries run in: building them, and keeping their layers.

A prepared entry is its snapshot on top of an environment (`prepared`). That is either the `runtime` image
with the entry's listed `packages`, or what its `dockerfile` builds. The other modules serve both.

An entrant's own commands run only under the supervisor. Package lists are installed by our own `scripts`,
which need neither the supervisor nor the proxy, because they also build the image that those two run on.
"""
