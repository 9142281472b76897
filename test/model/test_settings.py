import pytest

from viinit_ros import InputError, Settings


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
        ({"min_window_s": 5.0}, "raise max_window_s"),
    ],
)
def test_a_bad_setting_is_named(values, named):
    with pytest.raises(InputError, match=named):
        Settings(**values)


def test_numbers_take_the_settings_own_type():
    settings = Settings(min_window_s=1, accel_bias_prior=[0, 1, 0])
    assert repr((settings.min_window_s, settings.accel_bias_prior)) == "(1.0, (0.0, 1.0, 0.0))"
