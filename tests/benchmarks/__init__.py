"""`make bench`: each section measures something and gives a Markdown table for docs/performance.md."""


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
