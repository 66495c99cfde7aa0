"""What can be checked of a block without running it: that all it names exists."""

import ast
import doctest
import inspect
import json
import re
import shlex
import subprocess
import sys
import tomllib
from importlib import import_module

import click
import yaml

import aircomp
from aircomp.cli import main
from aircomp.cli.options import parse_assignments
from tests.helpers import ROOT

PARSERS = {"yaml": yaml.safe_load, "toml": tomllib.loads, "json": json.loads}
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
TARGETS = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.M)
BUILT_IN = {"profile": "configs", "trial": "configs/trials", "learn": "configs/learning"}
LEADING_WORDS = {"sudo", "nice", "do", "then", "until", "while", "if", "!"}


def commands_in(script):
    """Each simple command's words, without redirections."""
    for line in script.replace("\\\n", " ").splitlines():
        lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        words = []
        for word in [*lexer, ";"]:
            if word and not word.strip("();<>|&"):
                if words:
                    yield words[:-1] if words[-1] == "2" and ">" in word else words
                words = []
            elif words or not (word in LEADING_WORDS or re.match(r"[A-Z_]+=", word)):
                words.append(word)


def check_flags(name, arguments):
    if name in ("COMMAND", "--version", "--help"):
        return
    assert name in main.commands, f"aircomp has no command {name}"
    flags = {"--help"} | {f for p in main.commands[name].params for f in p.opts + p.secondary_opts}
    for flag in (word.partition("=")[0] for word in arguments if word.startswith("--")):
        assert flag in flags, f"aircomp {name} has no {flag}"


def check_aircomp(name, *arguments):
    check_flags(name, arguments)
    if name not in main.commands or "--help" in arguments or any("$" in a for a in arguments):
        return
    try:
        given = main.commands[name].make_context(name, list(arguments)).params
    except click.BadParameter as error:
        if isinstance(error.param.type, click.Path) and error.message:
            return  # a file that only the reader has
        raise ValueError(error.format_message()) from None
    named = {"profile": given.get("profile"), name: given.get("name") or given.get("experiment")}
    for kind, value in named.items():
        if kind in BUILT_IN and isinstance(value, str) and "." not in value:
            assert (ROOT / BUILT_IN[kind] / f"{value}.yaml").exists(), f"no {kind} {value}"
            if kind == "profile" and name != "learn":
                aircomp.load_profile(
                    value, parse_assignments("--set", given.get("assignments", ()))
                )


def check_script(path, arguments):
    assert path.exists(), f"there is no {path.relative_to(ROOT)}"
    source = path.read_text() + "".join(p.read_text() for p in path.parent.glob("common.*"))
    for flag in (word.partition("=")[0] for word in arguments if word.startswith("--")):
        assert re.search(rf"{flag}(?![\w-])", source), f"{path.name} has no {flag}"


def check_command(words):
    for word in words:
        if re.match("(configs|examples|firmware_scripts|tests)/", word):
            assert any(ROOT.glob(word)), f"there is no {word}"
        if extras := re.fullmatch(r"\.\[(.+)\]", word):
            assert set(extras[1].split(",")) <= set(EXTRAS), f"{word} names an unknown extra"
    match words:
        case ["aircomp", *arguments] | ["python", "-m", "aircomp", *arguments]:
            check_aircomp(*arguments)
        case ["make", *targets]:
            assert {t for t in targets if "=" not in t} <= set(TARGETS), "no such make target"
        case ["python", "-m", module, *arguments] if module.startswith("tests."):
            check_script(ROOT / f"{module.replace('.', '/')}.py", arguments)
        case ["python", script, *arguments] | [script, *arguments] if re.match(
            "(examples|firmware_scripts)/", script
        ):
            check_script(ROOT / script, arguments)


def check_shell(code):
    syntax = subprocess.run(["bash", "-n"], input=code, text=True, capture_output=True)
    assert syntax.returncode == 0, syntax.stderr
    assert not re.search(r"\s\.\.\.\s", code), "write the command out, without ..."
    for words in commands_in(re.sub(r"<<-?'?(\w+)'?.*?\n\1\n", "\n", code, flags=re.S)):
        check_command(words)


def check_python(code, earlier):
    """Every name is defined here or `earlier`, and every call of ours fits its signature."""
    lint = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F821", "-"]
    undefined = subprocess.run(lint, input=earlier + code, text=True, capture_output=True)
    assert undefined.returncode == 0, undefined.stdout + undefined.stderr
    ours = {}
    for node in ast.walk(ast.parse(earlier + code)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("aircomp"):
            module = import_module(node.module)
            ours |= {name.asname or name.name: getattr(module, name.name) for name in node.names}
        elif isinstance(node, ast.Import):
            for name in (name for name in node.names if name.name.startswith("aircomp.")):
                import_module(name.name)
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "aircomp":
            ours[ast.unparse(node)] = getattr(aircomp, node.attr)
    for call in ast.walk(ast.parse(code)):
        if isinstance(call, ast.Call) and (callee := ours.get(ast.unparse(call.func))):
            named = {keyword.arg: None for keyword in call.keywords if keyword.arg}
            inspect.signature(callee).bind_partial(*call.args, **named)


def read(blocks):
    earlier = ""
    for block in blocks:
        code = block.code
        if block.language == "pycon":
            code = "".join(line.source for line in doctest.DocTestParser().get_examples(code))
        try:
            if block.language == "sh":
                check_shell(code)
            elif block.language in PARSERS:
                PARSERS[block.language](code)
            elif block.language in ("python", "pycon") and (block.slow or not block.runs):
                check_python(code, "" if block.file else earlier)
        except Exception as error:
            raise block.broken(f"{type(error).__name__}: {error}") from None
        if block.language in ("python", "pycon") and not block.file:
            earlier += code
