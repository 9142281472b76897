"""The methods, by name."""

from collections.abc import Callable
from functools import partial

from viinit_ros.core.calibrator import Calibrator
from viinit_ros.core.method import Method
from viinit_ros.core.paper_method import PaperMethod
from viinit_ros.core.repaired_method import RepairedMethod
from viinit_ros.model.settings import Settings

METHODS: dict[str, Callable[[Settings, Calibrator], Method]] = {
    "refined": partial(RepairedMethod, max_refinements=3),
    "closed_form": partial(RepairedMethod, max_refinements=0),
    "paper": lambda settings, _: PaperMethod(settings),
}
