"""`make bench`: each section measures something and gives a Markdown table for docs/performance.md."""

import resource

from support import merate

# A shared machine's speed wanders, and only ever adds time: the least of a few runs is the program's own.
REPEATS = 5


def timed(*arguments):
    """The command's least CPU time, and its output."""
    costs_s = []
    for _ in range(REPEATS):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        output = merate(*arguments).stdout
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        costs_s.append(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)
    return min(costs_s), output


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
