"""Writes study-file.md from the settings classes: python docs/make_reference.py."""

from pathlib import Path

from schoolloc_gis.study.settings.reference import all_lines

PAGE = Path(__file__).with_name("study-file.md")
INTRODUCTION = """\
# The study file

A study is one text file in TOML format, and `schoolloc init` writes a first version. Paths are
relative to that file. Money is per year, and times are minutes one way. Where a key takes several
columns of counts, they are added up. Columns with usual names are found without being named; set a
column's key to `""` to prevent that.

Defaults are in brackets, or under [Assumptions](assumptions.md). `schoolloc keys WORD` looks a key
up in a terminal. This page is written by `docs/make_reference.py`.
"""


def reference() -> str:
    """The whole page."""
    return "\n".join([INTRODUCTION.rstrip(), *all_lines()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8", newline="\n")
