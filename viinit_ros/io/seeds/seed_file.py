"""Seed files: JSON and YAML that read back whole, and the EuRoC-layout state CSV."""

import json
import re
from pathlib import Path
from typing import Any

import yaml

from viinit_ros.errors import InputError
from viinit_ros.handoff.conventions import euroc_state
from viinit_ros.io.files import naming, open_text, plain_text, user_path
from viinit_ros.io.seeds.seed_record import (
    openvins_record,
    seed_from_record,
    seed_record,
    vins_record,
)
from viinit_ros.io.writing import Kind, Target, as_output
from viinit_ros.model.seed import Seed

__all__ = ["FORMS", "SEED", "read_seed", "seed_record", "write_seed"]

FORMS = {"seed": seed_record, "openvins": openvins_record, "vins": vins_record}
MAX_FILE_BYTES = 2 * 2**20
_CSV_HEADER = (
    "#timestamp [ns],p_x [m],p_y [m],p_z [m],q_w [],q_x [],q_y [],q_z [],"
    "v_x [m s^-1],v_y [m s^-1],v_z [m s^-1],b_w_x [rad s^-1],b_w_y [rad s^-1],b_w_z [rad s^-1],"
    "b_a_x [m s^-2],b_a_y [m s^-2],b_a_z [m s^-2]"
)
SEED = Kind(
    "a seed file",
    rb'"format": *"viinit_(seed|openvins|vins)"|(?m:^format: viinit_(seed|openvins|vins))|^'
    + re.escape(_CSV_HEADER.encode())
    + rb"\s+\S*\s*$",  # with more rows it is a trajectory
    (".json", ".yaml", ".yml", ".csv"),
)


def write_seed(seed: Seed, path: Target, form: str = "seed") -> None:
    """Write in the format of the suffix. A reader sees the old file or the new, never a part."""
    output = as_output(path, SEED)
    path = output.path
    suffix = path.suffix.lower()
    if form not in FORMS:
        raise InputError(f"the form must be one of {', '.join(FORMS)}, not {form!r}")
    if suffix == ".csv":
        if form != "seed":
            raise InputError(f"{path}: a CSV has EuRoC's layout; use .json or .yaml for {form}")
        # The camera's clock: OpenVINS applies no time offset to this file.
        row = [int(seed.stamp_ns), *euroc_state(seed).tolist()]
        text = f"{_CSV_HEADER}\n{','.join(map(repr, row))}\n"
    elif suffix == ".json":
        lines = (f'  "{key}": {json.dumps(value)}' for key, value in FORMS[form](seed).items())
        text = "{\n" + ",\n".join(lines) + "\n}\n"
    else:
        text = yaml.safe_dump(FORMS[form](seed), sort_keys=False, default_flow_style=None)
    output.write(text)


def read_seed(path: str | Path) -> Seed:
    """Read what `write_seed` wrote as JSON or YAML, or one line of `viinit run --json`."""
    path = user_path(path)
    if path.suffix.lower() == ".csv":
        raise InputError(f"{path}: a state CSV holds no covariance; export as .json or .yaml")
    with naming(path), open_text(path, MAX_FILE_BYTES) as file:
        is_yaml = path.suffix.lower() in (".yaml", ".yml")
        return seed_from_record(_parse(plain_text(file.read()), is_yaml))


class _Loader(yaml.SafeLoader):
    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):  # a few of them can expand to gigabytes
            raise InputError("a seed file takes no YAML aliases: write the values out")
        return super().compose_node(parent, index)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        return _unique(self.construct_pairs(node, deep))


def _parse(text: str, is_yaml: bool) -> Any:
    try:
        return yaml.load(text, _Loader) if is_yaml else json.loads(text, object_pairs_hook=_unique)
    except InputError:
        raise
    except RecursionError:
        raise InputError("the file is nested too deeply to be a seed") from None
    except (ValueError, yaml.YAMLError) as error:
        if str(error).startswith("Extra data"):
            raise InputError("the file holds more than one record: keep one line") from None
        cause = " ".join(str(error).split())
        raise InputError(f"invalid {'YAML' if is_yaml else 'JSON'}: {cause}") from None


def _unique(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for key, value in pairs:
        if str(key) in record:
            raise InputError(f"`{key}` is given twice: remove one")
        record[str(key)] = value
    return record
