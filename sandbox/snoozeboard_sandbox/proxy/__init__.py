"""A Dockerfile's only way to the network: Squid for the allowed hosts, and a front for the package mirrors.

It runs in a container of its own, which has the network and the logins, and nothing of the entry's. A step
reaches it through two sockets in a shared volume. Like the supervisor, it arrives on standard input and runs
on the runtime image's Python, so it may import only the standard library and the supervisor's modules.
"""
