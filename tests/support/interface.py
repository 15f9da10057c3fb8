"""What a program can rely on, read off whichever Peatwatch is installed.

``scripts/freeze_release`` stores it for a release, and the tests hold today's code to it.
"""

import contextlib
import csv
import inspect
import io
import json
import re
import shlex
from pathlib import Path

import typer.main

import peatwatch
from peatwatch.cli.app import app, main

# Objects whose keys are the user's own names, or classes that need not occur.
_FREE_KEYS = {"attributes", "outputs", "assets", "map_checksums", "params"}


def calls():
    """Each public name, with the kind and default of each argument."""
    found = {name: getattr(peatwatch, name) for name in peatwatch.__all__}
    return {name: _arguments(call) for name, call in found.items()}


def _arguments(call):
    if inspect.isclass(call):
        return []
    return [
        {"name": p.name, "kind": p.kind.name, "required": _is_required(p)}
        for p in inspect.signature(call).parameters.values()
    ]


def _is_required(parameter):
    is_variadic = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    return parameter.default is parameter.empty and not is_variadic


def commands():
    """Each command's arguments, in order, and flags."""
    return {
        name: {
            "arguments": [p.name for p in command.params if p.param_type_name == "argument"],
            "flags": sorted(
                flag
                for p in command.params
                for flag in (*p.opts, *p.secondary_opts)
                if flag.startswith("-") and not p.hidden
            ),
            "required": sorted(p.name for p in command.params if p.required),
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def printed_json(line):
    """Run a command line here, with ``--json``."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([*shlex.split(line), "--json"])
        except SystemExit as stop:
            assert stop.code in (None, 0, 1), (line, err.getvalue())
    return json.loads(out.getvalue())


def key_paths(value, path=""):
    """Every key, as ``years[].gross.t_co2e_per_yr``."""
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")}
    if not isinstance(value, dict) or path.rpartition(".")[2] in _FREE_KEYS:
        return set()
    paths = {f"{path}.{key}".lstrip("."): item for key, item in value.items()}
    return {*paths, *(found for name, item in paths.items() for found in key_paths(item, name))}


def file_keys(path):
    """The keys of a JSON file, or the columns of a table."""
    text = Path(path).read_text("utf-8-sig")
    if str(path).endswith(".json"):
        return sorted(key_paths(json.loads(text)))
    return next(csv.reader(io.StringIO(text)))


def shown_in(manual, interface):
    """The interface without the keys and columns that no page of the manual names as code."""
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))
    named = set(re.findall(r"\w+", code))
    keys = {
        part: {
            source: [key for key in listed if named.issuperset(re.findall(r"\w+", key))]
            for source, listed in interface[part].items()
        }
        for part in ("files", "json")
    }
    return interface | keys
