"""What programs can see of the package, as plain data. A release's is kept in `test/release`."""

import argparse
import dataclasses
import enum
import inspect
import io
import json
from contextlib import redirect_stdout, suppress
from pathlib import Path

import pytest
import yaml

import viinit_ros
from viinit_ros.cli import main

RELEASE = Path(__file__).parents[1] / "release"
NODE_CODES = {
    *("image_silent", "imu_silent", "camera_info_silent", "no_camera_info"),
    *("camera_info_unusable", "images_skipped", "export_failed"),
}


def released(part):
    return yaml.safe_load((RELEASE / "surface_1.yaml").read_text())[part]


def signature(function):
    """Such as `a`, `b=` with a default, and `*c` by keyword only."""
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def python_api():
    """Each callable's arguments, each enumeration's values, and None for a property."""
    api = {}
    for name in viinit_ros.__all__:
        thing = getattr(viinit_ros, name)
        if isinstance(thing, enum.EnumMeta):
            api |= {f"{name}.{member.name}": member.value for member in thing}
        elif name == "InputError":
            api[name] = thing.__base__.__name__
        else:
            api[name] = signature(thing)
            api |= _members(name, thing) if inspect.isclass(thing) else {}
    recording = inspect.get_annotations(viinit_ros.open_recording, eval_str=True)["return"]
    return api | _members("Recording", recording)


def _members(name, kind):
    fields = {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else ()
    return {
        f"{name}.{key}": signature(value) if inspect.isfunction(value) else None
        for key, value in inspect.getmembers(kind)
        if not key.startswith("_") and key not in fields and not hasattr(tuple, key)
    }


def arguments(program):
    """Of the parser that `program()` builds: how many values each takes, and which."""
    parsers = []

    def stop(parser, *_, **__):
        parsers.append(parser)
        raise SystemExit

    with pytest.MonkeyPatch.context() as patch, suppress(SystemExit):
        patch.setattr(argparse.ArgumentParser, "parse_known_args", stop)
        program()
    return dict(_arguments(parsers[0]))


def _arguments(parser):
    for action in parser._actions:
        if isinstance(action.choices, dict):
            for command in action.choices.values():
                yield from _arguments(command)
        elif action.option_strings[:1] not in (["-h"], ["--version"]):
            takes = [1 if action.nargs is None else action.nargs, *(action.choices or ())]
            for name in action.option_strings or [action.dest]:
                yield name, ["required" if action.required else "optional", *takes]


def assert_takes_the_same(now, then):
    for name, (need, count, *choices) in then.items():
        assert now[name][0] in (need, "optional") and now[name][1] == count, name
        assert set(choices) <= set(now[name][2:]), name
    assert [name for name in now if name not in then and now[name][0] == "required"] == []


def printed_json(*argv):
    with redirect_stdout(io.StringIO()) as out:
        main([*map(str, argv), "--json"])
    return json.loads(out.getvalue())


def key_paths(value, path=""):
    """Such as `imu.rate_hz`. Status codes used as keys are data, and so left out."""
    if isinstance(value, list):
        return {path} | {key for item in value for key in key_paths(item, path)}
    if not isinstance(value, dict) or path.endswith(("waits", "faults", "failures")):
        return {path} - {""}
    return {key for k, v in value.items() for key in key_paths(v, f"{path}.{k}".lstrip("."))}


def json_outputs(room):
    evaluation = printed_json("eval", room, "--timeout", 2, "--max-attempts", 1, "--jobs", 1)
    # Every figure has the same statistics, so each of the two is listed once.
    summary = evaluation["evaluations"][0]["recordings"][0]["summary"]
    spreads = summary.pop("spreads")
    return {
        "run": key_paths(printed_json("run", room)),
        "run without a seed": key_paths(printed_json("run", room, "--timeout", 0.1)),
        "check": key_paths(printed_json("check", room, "--duration", 0.3)),
        "eval": key_paths(evaluation),
        "eval's spreads": {*spreads, *spreads["wait_s"]},
    }


def message_fields(path):
    lines = (line.partition("#")[0].split() for line in path.read_text().splitlines())
    return [" ".join(words) for words in lines if words]
