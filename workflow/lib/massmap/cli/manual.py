"""docs/options.md, from the options that a `Request` declares. `make docs` writes it."""

from itertools import groupby

from massmap.steps.request import OPTIONS
from massmap.support.options import SWITCH, flag


def page() -> str:
    lines = [
        "# Options of a survey\n",
        "Each is a flag, a key under `surveys` in the config and an argument of `massmap.Request`.",
        "A switch has a `--no-` form. `make docs` writes this page from `survey/request.py`.",
    ]
    for group, names in groupby(
        OPTIONS,
        lambda name: OPTIONS[name].groups[0].replace("test", "map").replace("machine", "map"),
    ):
        lines += [f"\n## {group.capitalize()}\n", "| flag | key | meaning |", "| --- | --- | --- |"]
        for name, declared in ((name, OPTIONS[name]) for name in names):
            value = declared.metavar or "|".join(declared.kind.get("enum", ["FILE"]))
            usage = flag(name) if declared.kind == SWITCH else f"{flag(name)} {value}"
            usage = value if name == "input" else usage.replace("|", "\\|")
            lines.append(f"| `{usage}` | `{name}` | {declared.help} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
