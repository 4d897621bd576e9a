"""What a release offered is still offered, and what users stored with it still opens.

Each `format_N` holds files that one release read or wrote: 0.1.0 (commit 6261e21), and 0.2.0 (d757732). They never
change; a later release adds a folder. Its `offered.json` is the output of this file, run as a script.
"""

import contextlib
import dataclasses
import functools
import inspect
import io
import json
import re
import shutil
import tempfile
from pathlib import Path

import pytest
import typer

import hopdrift
from hopdrift._cli.main import app, main

STORED, SECOND = (Path(__file__).with_name(f"format_{number}") for number in (1, 2))
RELEASES = sorted(Path(__file__).parent.glob("format_*"))
REQUESTS = {
    "derive": ["derive", "mm1"],
    "eval": ["eval", "mm1", "mean(n)", "--t", "1"],
    "export": ["export", "mm1", "mean(n)"],
    "solve": ["solve", "mm1", "mean(n)", "--t", "1"],
    "solve --digits": ["solve", "mm1", "mean(n)", "--t", "1", "--digits", "20"],
    "solve --distribution": ["solve", "mm1", "--t", "1", "--distribution", "law.csv"],
    "simulate": ["simulate", "mm1", "mean(n)", "--t", "1", "--paths", "10"],
    "simulate --save": ["simulate", "mm1", "--t", "1", "--paths", "10", "--save", "paths.csv"],
    "sweep": ["sweep", "mm1", "mean(n)", "--t", "1", "--vary", "mu=2", "--out", "sweep.csv", "--no-plot"],
    "validate": ["validate", "mm1", "--t", "1"],
    "verify": ["verify", str(STORED / "claims.toml")],
    "report": ["report", "birth-death", "--t", "1", "--only", "values", "--out", "report"],
    "models": ["models"],
    "new": ["new"],
}


def arguments(function):
    """Each argument with its default, and with its place if it may be given by place."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        default = "" if argument.default is argument.empty else f" = {argument.default!r}"
        yield f"{argument.name}{default}", argument.default is argument.empty
        yield argument.name, False  # one that was required may gain a default
        if argument.kind == argument.POSITIONAL_OR_KEYWORD:
            yield f"{place}: {argument.name}", False


def python_offer(name):
    thing = getattr(hopdrift, name)
    if inspect.isfunction(thing):
        return [text for text, _ in arguments(thing)]
    if not inspect.isclass(thing):
        return []
    if issubclass(thing, Exception):
        return [f"is a {base.__name__}" for base in thing.__mro__] + [f"exit status {thing.exit_status}"]
    members = (
        {*dir(thing), *(f.name for f in dataclasses.fields(thing))} if dataclasses.is_dataclass(thing) else dir(thing)
    )
    found = [f"({text})" for text, _ in arguments(thing)] if thing is hopdrift.Model else []
    found += [f"unpacks as {', '.join(thing._fields)}"] if issubclass(thing, tuple) else []
    for member in sorted(member for member in members if not member.startswith("_")):
        method = getattr(thing, member, None)
        found += [
            member,
            *(f"{member}({text})" for text, _ in (arguments(method) if inspect.isfunction(method) else ())),
        ]
    return found


def command_offer(name):
    parameters = typer.main.get_command(app).commands[name].params
    positional = [p for p in parameters if p.param_type_name == "argument"]
    found = [f"{place}: {p.metavar} = {p.default}" for place, p in enumerate(positional)]
    for option in (p for p in parameters if p not in positional):
        kind = "flag" if option.is_flag else "repeatable" if option.multiple else "value"
        found += [f"{spelling} {kind} = {option.default}" for spelling in option.opts]
    return found, [p.opts[0] for p in parameters if p.required]


def key_paths(content, path=""):
    """Each key with the type of its value. The equations are pinned apart."""
    if isinstance(content, list):
        return set().union(*(key_paths(item, f"{path}[]") for item in content))
    if not isinstance(content, dict):
        return set() if content is None else {f"{path}: {type(content).__name__}"}
    paths = {key: f"{path}.{'*' if path.endswith('.equations') else key}" for key in content}
    return set().union(*(key_paths(value, paths[key]) for key, value in content.items()))


@functools.cache
def json_offer(request):
    output = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(output):
        with pytest.raises(SystemExit) as stop:
            main([*REQUESTS[request], "--json"])
        assert not stop.value.code
    return sorted(key_paths(json.loads(output.getvalue())))


def required_offer(name):
    if name in hopdrift.__all__:
        return [text for text, required in arguments(getattr(hopdrift, name)) if required]
    return command_offer(name.removeprefix("hopdrift "))[1]


OFFERS = {
    "python": python_offer,
    "command": lambda name: command_offer(name)[0],
    "json": json_offer,
    "equations": lambda name: list(hopdrift.derive(name).equations),
}


def released(*kinds):
    files = [path / "offered.json" for path in RELEASES if (path / "offered.json").exists()]
    return [
        pytest.param(kind, name, items, id=f"{file.parent.name}-{kind}-{name}")
        for file in files
        for kind in kinds
        for name, items in json.loads(file.read_text())[kind].items()
    ]


# The tests of the built-in models' reports check the equations, which they derive anyway.
@pytest.mark.parametrize(("kind", "name", "items"), released("python", "command", "json"))
def test_it_is_still_offered(kind, name, items):
    assert set(items) <= set(OFFERS[kind](name))
    assert kind != "python" or name in hopdrift.__all__


@pytest.mark.parametrize(("kind", "name", "items"), released("required"))
def test_nothing_more_is_required(kind, name, items):
    assert len(required_offer(name)) <= len(items)


def test_a_stored_model_opens_whole():
    model = hopdrift.load(STORED / "model.toml")
    assert (model.name, model.title, model.variables) == ("stored", "A queue with a waiting room", ("n", "d"))
    # Detailed balance: the weights of n = 0 to 3 are 1, 1/2, 1/8 and 1/32.
    assert hopdrift.solve(model, "prob(n == 0)", "inf").rows[0].value == pytest.approx(32 / 53, rel=1e-14)


def test_stored_claims_get_their_verdicts():
    found = hopdrift.verify(STORED / "claims.toml")
    assert [verdict.verdict for verdict in found] == ["refuted", *["proved"] * 6]
    assert len(found.to_json()["listed"]) == 2


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_stored_report_is_replaced_by_one_with_all_its_keys(release, tmp_path, monkeypatch):
    shutil.copytree(release / "report", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("PATH", "")
    hopdrift.report("mm1", tmp_path, t=1)
    before, after = (json.loads((folder / "results.json").read_text()) for folder in (release / "report", tmp_path))
    assert key_paths(before) <= key_paths(after)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_stored_sweep_opens_and_computes_nothing(release, tmp_path):
    for path in release.glob("sample.*"):
        shutil.copy(path, tmp_path)
    request = ("ratchet", "mean(n_M)", "10,100", {"w_F": "0.05,0.2,2"})
    done = hopdrift.sweep(*request, tmp_path / "sample.csv", by="solve", plot=False)
    assert (done.computed, done.to_csv()) == (0, (release / "sample.csv").read_text())


def test_a_stored_sweep_of_closed_forms_opens_and_computes_nothing(tmp_path):
    for path in STORED.glob("closed.*"):
        shutil.copy(path, tmp_path)
    done = hopdrift.sweep("ratchet", "var(n_M)", "10,inf", {"w_F": "0.05,0.2"}, tmp_path / "closed.csv", plot=False)
    assert (done.computed, done.to_csv()) == (0, (STORED / "closed.csv").read_text())


def test_the_second_formats_models_and_claims_open_whole():
    # Each member of the family supplies k*V a unit of time, and a molecule lasts 1/(d + r).
    assert hopdrift.evaluate(SECOND / "model.toml", "mean(n)", "inf").column("mean(n)") == [5]
    # The integral of 2t from 1 to 3, and three times the sum of j/2^j.
    assert [row.value for row in hopdrift.evaluate(SECOND / "timed.toml", ["mean(n)", "mean(m)"], 3)] == [8, 6]
    assert [verdict.verdict for verdict in hopdrift.verify(SECOND / "claims.toml")] == ["proved", "refuted"]


def test_a_journal_of_the_second_format_opens_and_computes_nothing(tmp_path):
    for path in SECOND.glob("closed.*"):
        shutil.copy(path, tmp_path)
    request = ("ratchet-independent", "mean(n_M)", "10,inf", {"w_F": "0.05,0.2"})
    done = hopdrift.sweep(*request, tmp_path / "closed.csv", plot=False)
    assert (done.computed, done.to_csv()) == (0, (SECOND / "closed.csv").read_text())


if __name__ == "__main__":
    commands = list(typer.main.get_command(app).commands)
    functions = [name for name in hopdrift.__all__ if inspect.isfunction(getattr(hopdrift, name))]
    subjects = {"python": hopdrift.__all__, "command": commands, "json": REQUESTS, "equations": hopdrift.models()}
    offer = {kind: {name: OFFERS[kind](name) for name in names} for kind, names in subjects.items()}
    # A new attribute of a class is offered only if the docs name it.
    docs = "".join(path.read_text() for path in Path(__file__).parents[2].glob("docs/*.md"))
    earlier = json.loads((STORED / "offered.json").read_text())["python"]
    for name in filter(lambda name: inspect.isclass(getattr(hopdrift, name)), hopdrift.__all__):
        offer["python"][name] = [
            item
            for item in offer["python"][name]
            if item in earlier.get(name, ()) or re.search(rf"`{re.match(r'[a-z_]*', item)[0]}\b", docs)
        ]
    offer["required"] = {
        name: required_offer(name) for name in [*functions, "Model", *(f"hopdrift {c}" for c in commands)]
    }
    print(json.dumps(offer, indent=1))
