import pytest

MAKE = """#!/bin/sh
for target; do :; done
name=$(basename "$target")
echo "start $name" >> "$CMDSTAN/calls"
if grep -q BROKEN "$target.stan"; then
    printf 'g++ -O3 %s\\n' one two three
    echo "$name.hpp:1:1: error: no such thing"
    exit 2
fi
if grep -q SIDE_BY_SIDE "$target.stan"; then
    for try in $(seq 300); do
        [ "$(grep -c start "$CMDSTAN/calls")" -ge 3 ] && break
        sleep 0.1
    done
fi
cp "$target.stan" "$target"
echo "end $name" >> "$CMDSTAN/calls"
"""


def cmdstan_in(home, release="2.39.0"):
    """The files of a built CmdStan. Its make copies a program in place of compiling it, and keeps a log."""
    for file in ("bin/stanc", "src/cmdstan/main.o", "calls"):
        (home / file).parent.mkdir(parents=True, exist_ok=True)
        (home / file).touch()
    (home / "makefile").write_text(f"CMDSTAN_VERSION := {release}\n")
    (home / "bin/make").write_text(MAKE)
    (home / "bin/make").chmod(0o755)
    return home


@pytest.fixture
def home(tmp_path, monkeypatch):
    home = cmdstan_in(tmp_path / "cmdstan")
    monkeypatch.setenv("CMDSTAN", str(home))
    monkeypatch.setenv("MAKE", str(home / "bin/make"))
    monkeypatch.setenv("CXX", "sh")
    monkeypatch.setenv("SPATIALZOO_CACHE", str(tmp_path / "cache"))
    return home
