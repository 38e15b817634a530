"""Feed the text reader and --where mangled input: `python fuzz.py FOLDER SEED COUNT`.

Anything but a result or a MassmapError ends the process, as do 3 GB or a minute of work a thousand.
"""

import random
import resource
import sys
import warnings
from collections import Counter
from pathlib import Path

import massmap

ROWS = [
    f"{150 + i / 99:.4f},{2 + i % 7 / 99:.4f},0.{i + 1},-0.{i + 3},{i % 3},s{i % 2}"
    for i in range(12)
]
PLAIN = "\n".join(["ra,dec,e1,e2,flags,name", *ROWS]) + "\n"
BARS = "|" + "|".join(n.rjust(9) for n in ("ra", "dec", "e1", "e2")) + "|\n"
TABLES = [
    PLAIN,
    "# " + PLAIN.replace(",", " "),
    PLAIN.replace("name\n", "name\ndeg,deg,,,,\n---,---,---,---,---,---\n").replace(",", "\t"),
    PLAIN.replace("150.", "10:00:00.").replace(",2.", ",+02:00:00."),
    BARS + "".join("".join(cell.rjust(10) for cell in row.split(",")[:4]) + "\n" for row in ROWS),
    "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: ra, unit: deg}\n" + PLAIN.replace(",", " "),
]
PIECES = [
    *"\n\r\t ,;|#\"'\\-:[]()\0\ufeff\xe9²٣",
    "nan",
    "1e999",
    "9" * 400,
    " " * 5000,
    "\n" * 50,
    "ra",
    "deg",
]
WORDS = [
    "e1",
    "flags",
    "name",
    "nope",
    "`ra`",
    "e1[0]",
    "'s1'",
    "''",
    "0",
    "1",
    "2.5",
    "1e999",
    "9" * 30,
    "1j",
    "True",
    "None",
    "...",
]
JOINS = [
    "<",
    "==",
    "!=",
    "and",
    "or",
    "+",
    "-",
    "*",
    "/",
    "//",
    "%",
    "**",
    "&",
    "|",
    "<<",
    ">>",
    "in",
    "is",
    ",",
    "@",
    "if",
    ".",
]


def mangled(rng, text):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(text), rng.choice([60, 999])) + 1)
        text = text[:at] + rng.choice(["", *PIECES]) + text[at + rng.choice([0, 0, 1, 9, 999]) :]
    return text


def cut(rng, depth):
    if depth == 0:
        return rng.choice(WORDS if rng.random() < 0.3 else ["e1", "flags", "1"])
    form = rng.choice(
        ["({} {} {})", "{} {} {}", "not {0}", "-{0}", "~{0}", "hypot({0}, {2})", "isnan({0})"]
    )
    return form.format(cut(rng, depth - 1), rng.choice(JOINS), cut(rng, rng.randrange(depth)))


if __name__ == "__main__":
    path, rng, count = Path(sys.argv[1], "table"), random.Random(sys.argv[2]), int(sys.argv[3])
    resource.setrlimit(resource.RLIMIT_DATA, (3 * 10**9,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (30 + count * 60 // 1000,) * 2)
    warnings.simplefilter("ignore", massmap.MassmapWarning)
    outcomes = Counter()
    for number in range(count):
        text, where = mangled(rng, rng.choice(TABLES)), None
        if number % 2:
            text, where = (
                PLAIN,
                f"{cut(rng, rng.randrange(3))} {rng.choice(JOINS[:5])} {cut(rng, 1)}",
            )
            where = mangled(rng, where) if rng.random() < 0.2 else where
        path.write_bytes(
            text.encode(rng.choice(["utf-8", "utf-8", "utf-16", "latin-1"]), "replace")
        )
        try:
            outcomes[number % 2, len(massmap.read_catalogue(path, "west", where=where)) > 0] += 1
        except massmap.MassmapError:
            outcomes[number % 2, False] += 1
        except Exception:
            print(repr(text[:600]), repr(where))
            raise
    print(*(outcomes[kind, read] for kind in (0, 1) for read in (True, False)))
