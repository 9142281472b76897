import argparse
import copy
import json
import pickle
from dataclasses import asdict, replace

import pytest
import yaml

from viinit_ros import InputError, Settings
from viinit_ros.cli.options import add_settings_options, settings_from
from viinit_ros.model.settings import described_fields

DEFAULTS = {setting.name: setting.default for setting in described_fields(Settings)}
JOURNEYS = {
    "yaml": lambda s: Settings(**yaml.safe_load(yaml.safe_dump(asdict(s)))),
    "json": lambda s: Settings(**json.loads(json.dumps(asdict(s)))),
    "dict": lambda s: Settings(**asdict(s)),
    "pickled dict": lambda s: Settings(**pickle.loads(pickle.dumps(asdict(s)))),
    "pickle": lambda s: pickle.loads(pickle.dumps(s)),
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "replace": replace,
}


def typed(name):
    """The default's value, as a user would write it."""
    return json.loads(json.dumps(DEFAULTS[name]))


def set_names(settings):
    return {name for name in DEFAULTS if settings.is_set(name)}


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"method": "best"}, "one of refined"),
        ({"max_tilt_error_deg": float("nan")}, "max_tilt_error_deg must be between"),
        ({"feature_count": 150.5}, "whole number"),
        ({"feature_count": 5}, "between 30"),
        ({"allow_static": "yes"}, "true or false"),
        ({"gyro_bias_prior": (0.0, 0.0)}, "three numbers"),
        ({"gyro_bias_prior": (0.0, 0.0, 9.0)}, "gyro_bias_prior must be between"),
        ({"min_window_s": 5.0, "max_window_s": 3.0}, "raise max_window_s"),
        ({"unset": ["method"]}, "unset must map"),
    ],
)
def test_a_bad_setting_is_named(values, named):
    with pytest.raises(InputError, match=named):
        Settings(**values)


def test_numbers_take_the_settings_own_type():
    settings = Settings(min_window_s=1, accel_bias_prior=[0, 1, 0])
    assert repr((settings.min_window_s, settings.accel_bias_prior)) == "(1.0, (0.0, 1.0, 0.0))"


@pytest.mark.parametrize("journey", JOURNEYS.values(), ids=JOURNEYS)
def test_what_was_set_and_what_was_not_comes_back(journey):
    for given in [{}, {"max_tilt_error_deg": 1.0}, *({name: typed(name)} for name in DEFAULTS)]:
        back = journey(Settings(**given))
        assert back == Settings(**given) and hash(back) == hash(Settings(**given))
        assert set_names(back) == set(given)
        assert all(type(getattr(back, name)) is type(DEFAULTS[name]) for name in DEFAULTS)


@pytest.mark.parametrize("journey", JOURNEYS.values(), ids=JOURNEYS)
def test_replace_sets_a_number_even_to_its_default(journey):
    for name in ("max_tilt_error_deg", "max_window_s", "accel_bias_prior"):
        changed = replace(journey(Settings(stereo=True)), **{name: typed(name)})
        assert set_names(changed) == {"stereo", name}


def test_a_value_edited_in_a_saved_file_is_set():
    saved = yaml.safe_load(yaml.safe_dump(asdict(Settings())))
    settings = Settings(**saved | {"max_tilt_error_deg": 1.0, "allow_static": True})
    assert (settings.max_tilt_error_deg, settings.allow_static) == (1.0, True)
    assert set_names(settings) == {"max_tilt_error_deg", "allow_static"}


def test_a_saved_default_follows_the_release_that_reads_it():
    settings = Settings(max_window_s=2.5, unset={"max_window_s": 2.5})
    assert settings.max_window_s == Settings.max_window_s and not set_names(settings)


def test_an_argument_is_set_wherever_its_value_came_from():
    assert set_names(Settings(**DEFAULTS)) == set(DEFAULTS)


def test_a_misspelt_name_does_not_read_as_set():
    with pytest.raises(AttributeError):
        Settings().is_set("max_tilt")


def test_the_command_line_sets_only_what_it_names():
    add_settings_options(parser := argparse.ArgumentParser())
    for name, default in DEFAULTS.items():
        given = settings_from(parser.parse_args(["--set", f"{name}={default}"]))
        assert set_names(given) == {name}
    assert set_names(settings_from(parser.parse_args(["--min-window", "1"]))) == {"min_window_s"}
