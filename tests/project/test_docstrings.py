"""Every public name documents each of its parameters, and what it returns."""

import inspect
import re

import click
import pytest
from numpydoc.docscrape import NumpyDocString

import massmap
import massmap.simulate
from massmap.cli import main
from massmap.measure import scores
from massmap.methods import TABLE, arguments_of
from massmap.methods.by_name import method_named

DOCUMENTED_MODULES = {
    scores: "coverage on_peaks peak_error peak_recovery rmse_and_correlation",
}


def public():
    found = {}
    for module in (massmap, massmap.simulate):
        found |= {name: getattr(module, name) for name in module.__all__}
    for module, names in DOCUMENTED_MODULES.items():
        found |= {name: getattr(module, name) for name in names.split()}
    found = {name: value for name, value in found.items() if callable(value)}
    for name, value in list(found.items()):
        if isinstance(value, type):
            for member, method in inspect.getmembers(value, inspect.isroutine):
                ours = (getattr(method, "__module__", None) or "").startswith("massmap")
                if ours and not member.startswith("_") and callable(method):
                    found[f"{name}.{member}"] = method
    return found


def faults(value):
    text = inspect.getdoc(value)
    if not text:
        return ["no docstring"]
    if isinstance(value, type) and issubclass(value, BaseException):
        return []
    sections, signature = NumpyDocString(text), inspect.signature(value)
    described = {
        name.strip(" *")
        for entry in sections["Parameters"]
        if entry.desc
        for name in entry.name.split(",")
    }
    wrong = sorted(described ^ (signature.parameters.keys() - {"self"}))
    returns = not isinstance(value, type) and signature.return_annotation is not None
    if returns and not any(entry.desc for entry in sections["Returns"] + sections["Yields"]):
        wrong.append("its return")
    return wrong


@pytest.mark.parametrize(("name", "value"), public().items(), ids=list(public()))
def test_each_parameter_and_the_return_are_documented(name, value):
    assert faults(value) == []


def test_that_check_sees_a_gap():
    def half_documented(pixel, nside) -> float:
        """Do it.

        Parameters
        ----------
        pixel
            In arcmin.
        """

    assert faults(half_documented) == ["nside", "its return"]


@pytest.mark.parametrize("name", TABLE)
def test_the_table_of_methods_has_their_arguments(name):
    assert arguments_of(name) == list(inspect.signature(method_named(name)).parameters)


@pytest.mark.parametrize("name", main.commands)
def test_help_has_examples_first_and_a_sentence_with_a_default_for_each_flag(name):
    command = main.commands[name]
    text = command.get_help(click.Context(command))
    assert re.findall(r"^(\w.*):$", text, re.MULTILINE)[:2] == ["Examples", "Common options"]
    assert text.count(f"\n  massmap {name}") == 2
    for option in command.params:
        if isinstance(option, click.Option):
            ending = r"\." if option.required else r"\. Default: .+\."
            assert re.fullmatch(rf"[A-Z]\w* .+{ending}", option.help), option.name
