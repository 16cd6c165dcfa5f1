"""The program that stands between a worker and an entry's script.

Theory of operation. The supervisor is a sandbox's first process. Its source arrives on standard input,
so no image holds a copy that could go stale, and everything else travels over the same two streams:

1. It gets a spec, then the files to lay out.
2. It forks the script's process, which gives up every privilege, and waits for the word to go.
3. It watches time, memory and disk, and passes on the log and the figures.
4. It kills whatever is left. Nothing can change the files now, so it reads them without races.
5. It sends a report, then the output, the folder that a command filled, or the prepared tree.

It only measures: the worker decides the outcome. When the worker goes away, standard input ends and
the supervisor kills the entry and exits.

In a container it is process 1 under another user than the entry, which can therefore neither signal it
nor reach its streams. A Dockerfile's steps run as root, but with fewer capabilities than it has, which
protects its streams just as well.

These modules run on the runtime image's Python: standard library only, 3.9 or later, and each import is
paid for on every record. In an entry's own image that Python is mounted, with its C library.
"""
