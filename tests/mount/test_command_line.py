"""What every command shares, `fairfs check`, and the manuals and completion that describe them."""

import re
import subprocess
from pathlib import Path

import pytest

from support.build import TOP

COMPLETION_LIBRARY = Path("/usr/share/bash-completion/bash_completion")


@pytest.fixture(scope="module")
def fairfs(build):
    def run(*arguments, text=""):
        command = [build.program("fairfs"), *arguments]
        return subprocess.run(command, input=text, capture_output=True, text=True, timeout=60)

    return run


@pytest.fixture(scope="module")
def helps(fairfs):
    commands = re.findall(r"^  ([a-z]+) ", fairfs("--help").stdout, re.MULTILINE)
    assert {"mount", "check", "sim"} <= set(commands)
    return {command: fairfs(command, "--help").stdout for command in commands}


def choices(fairfs, key):
    refusal = fairfs("check", "-", text=f'policy = {{ {key} = "???????"; }};').stderr
    return refusal.strip().split("use one of: ")[1].split(", ")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check"], "check needs FILE; see `fairfs check --help`"),
        (["check", "a", "b"], '"b" is one argument too many'),
        (["check", "/no/file"], "cannot read /no/file: No such file or directory; check the path"),
        (["check", "/no/\033[2J\n"], "cannot read /no/\\x1b[2J\\x0a:"),
        (["plan", "--szie=1G", "-"], "unknown option --szie; did you mean --size?"),
        (["plan", "-x", "-"], "unknown option -x"),
        (["plan", "-", "--size"], "--size needs SIZE after it"),
        (["plan", "--json=yes", "-"], "--json takes no value"),
        (["plan", "--size", "big", "-"], '--size: cache.size = "big" is not valid'),
        (["plan", "-"], "standard input:1: the file is empty"),
    ],
)
def test_a_wrong_call_gets_one_line(fairfs, arguments, message):
    result = fairfs(*arguments)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


def test_check_warns_of_what_this_machine_lacks(fairfs):
    text = 'cache = { size = "1PiB"; }; tenants = ( { users = [ "root", 7, "no-such" ]; } );'
    result = fairfs("check", "-", text=text)
    assert result.returncode == 0
    assert 'size = "1PiB";' in result.stdout
    too_large, unknown = result.stderr.splitlines()
    assert "above this machine's" in too_large
    assert 'no user "no-such"' in unknown


def test_the_examples_in_the_docs_are_valid(fairfs):
    examples = re.findall(r"```conf\n(.*?)```", (TOP / "docs/configuration.md").read_text(), re.S)
    examples += re.findall(r"```\n(.*?)```", (TOP / "docs/man/fairfs.conf.5.scd").read_text(), re.S)
    examples.append((TOP / "etc/fairfs.conf").read_text().replace("\n  # ", "\n  "))
    assert len(examples) > 3
    for example in examples:
        assert fairfs("check", "-", text=example).returncode == 0, example


def test_the_manual_has_just_the_commands_flags(helps):
    manual = (TOP / "docs/man/fairfs.1.scd").read_text()
    assert set(re.findall(r"^## (\w+)", manual, re.MULTILINE)) == set(helps)
    flags = re.findall(r"^  (?:(-\w), |    )(--[a-z-]+)", "".join(helps.values()), re.MULTILINE)
    offered = {form for forms in flags for form in forms if form} | {"--version"}
    assert set(re.findall(r"\*(--[a-z-]+|-\w)\*", manual)) == offered


def test_the_manual_has_every_key_and_choice(fairfs):
    manual = (TOP / "docs/man/fairfs.conf.5.scd").read_text()
    for group in "", "cache", "policy", "backing", "metrics", "tenants":
        text = f"{group} = {{ qqqqqq = 1; }};" if group else "qqqqqq = 1;"
        for key in fairfs("check", "-", text=text).stderr.strip().split("of: ")[1].split(", "):
            assert f"*{key}* = " in manual or f"## {key}\n" in manual
    for choice in choices(fairfs, "name") + choices(fairfs, "eviction"):
        assert f"*{choice}*" in manual


@pytest.mark.skipif(not COMPLETION_LIBRARY.exists(), reason="bash-completion is not installed")
def test_completion(build, fairfs, helps, tmp_path):
    script = """
        source "$1"; source "$2"; shift 2
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)) COMP_LINE="$*"
        COMP_POINT=${#COMP_LINE}
        _fairfs "$1"; printf '%s\\n' "${COMPREPLY[@]}"
    """

    def complete(*words):
        sources = [COMPLETION_LIBRARY, TOP / "etc/fairfs.bash"]
        command = ["bash", "-c", script, "bash", *sources, build.program("fairfs"), *words]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path).stdout.split()

    (tmp_path / "demand.csv").touch()
    assert complete("") == ["--help", "--version", *helps]
    assert sorted(complete("plan", "--policy", "")) == sorted(choices(fairfs, "name"))
    assert complete("sim", "--eviction", "") == choices(fairfs, "eviction")
    assert complete("sim", "--policy", "opus,be") == ["opus,belady"]
    assert complete("mount", "-o", "ro,po") == ["ro,policy="]
    assert complete("drop", "--a") == ["--all"]
    assert complete("plan", "--size", "") == []
    assert complete("plan", "--json", "de") == ["demand.csv"]
