"""SBML written here, against values worked out by hand, libsbml's own evaluator and the SBML Test Suite."""

import csv
import gzip
import math
import re
import sys
import tarfile
from pathlib import Path

import pytest
import sympy as sp

import hopdrift

libsbml = pytest.importorskip("libsbml")

SUITE = Path(__file__).resolve().parents[4] / "shared" / "reference" / "sbml-stochastic"
BIOMODELS = SUITE.parent / "biomodels.tar.xz"
MATHML = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'


def mathml(formula):
    if formula.startswith("<"):
        return MATHML.format(formula)
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).split("?>")[1]


def species(name, given='initialAmount="10"', only="true", boundary="false", constant="false"):
    return (
        f'<species id="{name}" compartment="V" {given} hasOnlySubstanceUnits="{only}" '
        f'boundaryCondition="{boundary}" constant="{constant}"/>'
    )


def parameters(**values):
    return "".join(f'<parameter id="{name}" value="{value}" constant="false"/>' for name, value in values.items())


def listed(kind, items):
    return f"<listOf{kind}>{items}</listOf{kind}>" if items else ""


def reaction(law="k*X", takes=None, makes=None, name="R", local="", flags='reversible="false"'):
    sides = [
        "".join(f'<speciesReference species="{s}" stoichiometry="{n}" constant="true"/>' for s, n in side.items())
        for side in ({"X": 1} if takes is None else takes, makes or {})
    ]
    own = listed("LocalParameters", local and f'<localParameter id="k" value="{local}"/>')
    return (
        f'<reaction id="{name}" {flags}>{listed("Reactants", sides[0])}{listed("Products", sides[1])}'
        f"<kineticLaw>{mathml(law)}{own}</kineticLaw></reaction>"
    )


def rule(name, formula, kind="assignmentRule"):
    return f'<{kind} variable="{name}">{mathml(formula)}</{kind}>'


def initially(name, formula):
    return f'<initialAssignment symbol="{name}">{mathml(formula)}</initialAssignment>'


def function(name, formula):
    return f'<functionDefinition id="{name}">{mathml(formula)}</functionDefinition>'


def sbml(model='substanceUnits="item"', root="", **lists):
    usual = {
        "Compartments": '<compartment id="V" size="2.5" constant="true"/>',
        "Species": species("X"),
        "Parameters": parameters(k="0.1"),
        "Reactions": reaction(),
    }
    body = "\n".join(listed(kind, items) for kind, items in (usual | lists).items())
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" {root}>\n'
        f"<model {model}>{body}</model></sbml>"
    )


LEVEL_2 = f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="old">
<notes><p xmlns="http://www.w3.org/1999/xhtml">Décay</p></notes>
<listOfCompartments><compartment id="V" size="4"/></listOfCompartments>
<listOfSpecies><species id="X" compartment="V" initialConcentration="2.5"/><species id="Y" compartment="V"
 initialAmount="0"/></listOfSpecies>
<listOfReactions><reaction id="R" reversible="false"><listOfReactants><speciesReference species="X"/></listOfReactants>
<listOfProducts><speciesReference species="Y"><stoichiometryMath>{mathml("1 + 2")}</stoichiometryMath>
</speciesReference></listOfProducts>
<kineticLaw>{mathml("k*X")}<listOfParameters><parameter id="k" value="2"/></listOfParameters></kineticLaw>
</reaction></listOfReactions></model></sbml>"""


@pytest.fixture
def load(tmp_path, cli):
    """Loads SBML, and checks each time that the TOML of `new --from` is the same model."""

    def loaded(text, scale=None):
        path, copy = tmp_path / "net.xml", tmp_path / "net.toml"
        path.write_text(text, encoding="utf-8")
        model = hopdrift.load(path, scale=scale)
        copy.unlink(missing_ok=True)
        assert cli("new", copy, "--from", path, *(["--scale", scale] if scale else [])).status == 0
        assert hopdrift.load(copy) == model.outlined(notes=())  # its guards are there to read
        assert hopdrift.load(copy).description == model.description
        return model

    return loaded


def rates(model, *state):
    return [rate for _, rate in model.rates_at(state or model.start_state)]


def test_level_2_with_its_defaults_a_concentration_and_stoichiometry_math(load):
    model = load(LEVEL_2)
    mean = hopdrift.evaluate(model, "mean(Y)", 3).rows[0].value
    assert float(mean) == pytest.approx(30 * (1 - math.exp(-2 / 4 * 3)), rel=1e-13)
    assert "No substance unit" in model.description


def test_rules_initial_assignments_functions_and_boundary_species(load):
    model = load(
        sbml(
            FunctionDefinitions=function("f", "lambda(X, k, X/(k + X))") + function("g", "lambda(a, f(a + 1, 2))"),
            Species=species("X", "", only="false")
            + species("B", 'initialConcentration="3"', only="false", boundary="true")
            + species("C", "", only="false"),
            Parameters=parameters(k="0.1", c0=4, size=0, late=0, first=0),
            InitialAssignments=initially("X", "c0") + initially("first", "late*k"),
            Rules=rule("size", "late + C") + rule("late", "3*X") + rule("C", "2*X"),
            Reactions=reaction("g(X)*B*size*first*X", {"X": 1, "B": 1}),
        )
    )
    assert dict(model.start) == {"X": 10}
    # At 5 molecules the concentration is 2, so g = 3/5, size = 6 + 4, and first = 12 k from the start.
    assert rates(model, 5) == [sp.Rational(3, 5) * 3 * 10 * sp.Rational(12, 10) * 2]
    assert rates(model.with_values({"k": 1}), 5) == [432]
    assert model.definitions["C"] == 2 * model.symbol("X")
    with pytest.raises(hopdrift.InputError, match="unknown parameter 'c0'"):
        model.with_values({"c0": 8})


def test_ids_that_collide_get_free_names_and_local_parameters_shadow(load):
    long = "a" * 70
    ids = {"t_1": 2, "exp": 3, "pi": 5, "_u": 7, long: 11, long + "b": 13, "k": 17, "k_R": 19, "e": 1}
    law = "".join(f"<ci>{name}</ci>" for name in ("t", *ids))
    law = f'<apply><times/>{law}<pi/><apply><exp/><cn>1</cn></apply><cn type="e-notation">1<sep/>-20</cn></apply>'
    reactions = reaction(law, {"t": 1}, local="23") + reaction("k*t", {"t": 1}, name="S")
    model = load(sbml(Species=species("t"), Parameters=parameters(**ids), Reactions=reactions))
    assert model.variables == ("t_2",) and "t is called t_2" in model.description
    assert rates(model) == [10 * 2 * 3 * 5 * 7 * 11 * 13 * 23 * 19 * sp.pi * sp.E / 10**20, 170]


def test_numbers_keep_every_digit(load):
    digits = "0.1000000000000000000000001"
    law = '<apply><times/><ci>k</ci><ci>X</ci><cn type="rational">1<sep/>3</cn><cn>1e-400</cn></apply>'
    model = load(sbml(Parameters=parameters(k=digits), Reactions=reaction(law)))
    assert rates(model) == [sp.Rational(digits) * 10 / 3 / sp.Integer(10) ** 400]


@pytest.mark.parametrize(
    "formula",
    [
        "20 - (X - (3 - X)) / (2 / X) / -(X * 4) + (-X)^2 + (X^2)^0.5 + 2^-X - -X",
        "log10(X) + ln(X) + root(3, X) + sqrt(X) + factorial(X) + abs(1 - X)",
        "999 + 1/sec(X) + csc(X)^2 + cot(X) + sech(X) + csch(X) + coth(X) + tan(X) + min(X, 2) + max(X, 2, 3)",
        "piecewise(1, X < 2 || X == 5, 2, xor(X > 2, X > 3), 3) * piecewise(5, !(1 < X <= 4) && true, 7) + (X != 2)",
        "avogadro * 1e-23 * exponentiale",
    ],
)
def test_mathml_agrees_with_the_evaluator_of_libsbml(load, formula):
    model = load(sbml(Species=species("X", 'initialAmount="6"'), Reactions=reaction(f"piecewise({formula}, X > 0, 0)")))
    for count in range(1, 7):
        expected = libsbml.SBMLTransforms.evaluateASTNode(libsbml.parseL3Formula(formula.replace("X", str(count))))
        assert [float(rate) for rate in rates(model, count)] == [pytest.approx(expected, rel=1e-12)]


def test_a_logarithm_has_its_base(load):
    """The evaluator of libSBML 5.20.0 ignores it, and so is no reference here."""
    assert [float(rate) for rate in rates(load(sbml(Reactions=reaction("log(2, X + 1)*X"))), 7)] == [pytest.approx(21)]


def test_each_rounding_goes_its_own_way(load):
    assert rates(load(sbml(Reactions=reaction("ceil(X/3) + 10*floor(X/3)"))), 7) == [23]
    model = load(sbml(Reactions=reaction("X*(100 + 10*quotient(3 - X, 2) + rem(3 - X, 2))")))
    assert rates(model, 10) == [10 * (100 - 30 - 1)]


def test_a_piecewise_rule_is_written_out(load):
    model = load(sbml(Rules=rule("k", "piecewise(2, X > 4, 0)")))
    assert (rates(model, 5), rates(model, 4)) == ([10], [0])


def test_a_law_that_does_not_vanish_stops_when_its_reactant_runs_out(load):
    model = load(sbml(Species=species("X", 'initialAmount="3"'), Reactions=reaction("k*X^2", {"X": 2})))
    assert hopdrift.solve(model, "mean(X)", 2).rows[0].value == pytest.approx(1 + 2 * math.exp(-1.8), rel=1e-9)
    assert "only where X >= 2" in model.description
    assert not load(sbml(Reactions=reaction("k*X*(X - 1)", {"X": 2}))).jumps[0].guards


SOURCED = sbml(
    Species=species("X", 'initialAmount="0"') + species("S", 'initialAmount="0"'),
    Reactions=reaction("4", {"S": 1}, {"X": 1}, "birth") + reaction("k*X", {"X": 1}, {"S": 1}),
)


def test_a_species_that_no_law_reads_stops_nothing(load):
    model, mean = load(SOURCED), 40 * (1 - math.exp(-1))
    for compute in (hopdrift.evaluate, hopdrift.solve):
        table = compute(model, ["mean(X)", "var(X)"], [10, "inf"])
        assert [float(row.value) for row in table] == pytest.approx([mean, mean, 40, 40], rel=1e-9)
        assert "No kinetic law reads S" in table.notes[0]
    (row,) = hopdrift.simulate(model, "mean(X)", 10, paths=400).rows
    assert abs(row.value - mean) < 4 * row.error
    stocked = model.with_values(start={"S": 7})
    assert float(hopdrift.evaluate(stocked, "mean(S)", 10).rows[0].value) == pytest.approx(7 - mean)


@pytest.mark.parametrize("law", ["k*X*S", "through*X", "f(S)*X", "piecewise(X, S > 3, 2*X)"])
def test_a_species_that_any_law_reads_is_guarded(load, law):
    model = load(
        sbml(
            FunctionDefinitions=function("f", "lambda(a, a + 1)"),
            Species=species("X") + species("S"),
            Parameters=parameters(k=1, through=0),
            Rules=rule("through", "2*S"),
            Reactions=reaction("4", {"S": 1}, name="use") + reaction(law),
        )
    )
    assert rates(model, 0, 0) == [0]
    assert [note.split(",")[0] for note in model.notes] == ["use happens only where S >= 1"]


@pytest.mark.parametrize(
    "command",
    [
        "eval net.xml mean(X) --t 1",
        "solve net.xml mean(X) --t 1",
        "solve net.xml --t 1 --distribution law.csv",
        "simulate net.xml mean(X) --t 1 --paths 9",
        "validate net.xml --t 1",
        "sweep net.xml mean(X) --t 1 --vary k=1,2 --out out.csv --no-plot --jobs 1",
        "verify claims.toml",
        "derive net.xml",
        "export net.xml lattice(passage(X<=1))",
        "report net.xml --only values --t 1",
        "new --from net.xml",
    ],
)
def test_every_command_names_an_added_guard(tmp_path, cli, monkeypatch, verify_here, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", "")  # no TeX, which is slow
    reactions = reaction("k*X^2", {"X": 2})
    Path("net.xml").write_text(sbml(Species=species("X", 'initialAmount="3"'), Reactions=reactions))
    Path("claims.toml").write_text('model = "net.xml"\n[[claims]]\nmaster = "P(5)"\nequals = "0"\nexpect = "refuted"')
    (note,), words = hopdrift.load("net.xml").notes, command.split()
    plain = cli(*words)
    assert plain.status == 0
    assert "R happens only where X >= 2" in note and note in " ".join((plain.out + plain.err).split())
    Path("model.toml").unlink(missing_ok=True)
    assert cli(*words, "--json").json["model_notes"] == [note]
    if words[0] == "report":
        assert "R happens only where" in Path("build/report/report.html").read_text(encoding="utf-8")
    elif words[0] not in ("derive", "export", "new"):
        table = cli(*words, "--csv")
        assert table.err.count(note) == 1 and "happens" not in table.out


def test_a_refusal_names_the_guard_that_may_cause_it(tmp_path, cli):
    (path := tmp_path / "net.xml").write_text(sbml(Reactions=reaction("k*(X + 1)")))
    run = cli("eval", path, "var(X)", "--t", 1, "--theory", "exact", "--start", "X=5000")
    assert run.status == 3 and "R happens only where X >= 1" in run.err


@pytest.mark.skipif(not BIOMODELS.exists(), reason="BioModels is not beside this checkout")
def test_the_empty_sources_of_biomodels(tmp_path):
    cases = {"BIOMD0000000484.xml": ("mean(S)", 100, 36.7166), "BIOMD0000000485.xml": ("mean(X)", 43, 16.3465)}
    with tarfile.open(BIOMODELS) as archive:
        for member in archive:
            if (path := tmp_path / Path(member.name).name).name in cases:
                path.write_bytes(archive.extractfile(member).read())
    for name, (quantity, t, mean) in cases.items():
        assert hopdrift.solve(tmp_path / name, quantity, t).rows[0].value == pytest.approx(mean, abs=5e-5)


def test_a_catalyst_is_a_parameter_so_that_the_moments_close(load):
    model = load(sbml(Species=species("X") + species("E"), Reactions=reaction("k*E*X", {"X": 1, "E": 1}, {"E": 1})))
    assert float(hopdrift.evaluate(model, "mean(X)", 1).rows[0].value) == pytest.approx(10 / math.e)


def test_conversion_factors_scale_the_step(load):
    reactions = reaction(takes={"X": 0.5}, makes={"Y": 1})
    both = species("X") + species("Y", 'initialAmount="0" conversionFactor="d"')
    model = load(sbml('conversionFactor="c"', Species=both, Parameters=parameters(k=1, c=2, d=5), Reactions=reactions))
    assert model.jumps[0].step == (-1, 5)


def test_users_text_stays_text(load):
    model = load(sbml("""name='\\beta &quot;a&quot; “b”&#10;[start]&#9;to # \\input{x}'"""))
    assert model.title == '\\beta "a" “b” [start] to # \\input{x}'


def package(name, required):
    return f'xmlns:p="http://www.sbml.org/sbml/level3/version1/{name}/version1" p:required="{required}"'


def test_a_layout_is_no_obstacle(load):
    assert rates(load(sbml(root=package("layout", "false")).replace("</model>", "<p:listOfLayouts/></model>"))) == [1]


MILLI = '<unitDefinition id="u"><listOfUnits><unit kind="item" scale="3" exponent="1" multiplier="1"/></listOfUnits>'
RANDOM = '<annotation><distribution xmlns="http://sbml.org/annotations/distribution"/></annotation><math'
REFUSED = {
    "delay": sbml(Reactions=reaction("delay(X, 1)")),
    "rateOf": sbml(Reactions=reaction("rateOf(X)")),
    "'arctan'": sbml(Reactions=reaction("arctan(X)")),
    "rate rule for 'k'": sbml(Rules=rule("k", "1", "rateRule")),
    "algebraic rule": sbml(Rules=f"<algebraicRule>{mathml('k - 1')}</algebraicRule>"),
    "SBML constraint": sbml(Constraints=f"<constraint>{mathml('X > 1')}</constraint>"),
    "'R' is fast": LEVEL_2.replace('reversible="false"', 'reversible="false" fast="true"'),
    "changes with X": LEVEL_2.replace(mathml("1 + 2"), mathml("X")),
    "no kinetic law": re.sub("<kineticLaw>.*</kineticLaw>", "", sbml(), flags=re.DOTALL),
    "starts at '5/2'": sbml(Species=species("X", 'initialConcentration="1"')),
    "starts at '-1'": sbml(Species=species("X", 'initialAmount="-1"')),
    "changes 'X' by '-3/2'": sbml(Reactions=reaction(takes={"X": 1.5})),
    "unit 'mole'": sbml('substanceUnits="mole"'),
    "extent .* 'u'": sbml('extentUnits="u"', UnitDefinitions=MILLI + "</unitDefinition>"),
    "'X' is constant": sbml(Species=species("X", constant="true")),
    "'X' has an assignment rule": sbml(Rules=rule("X", "1")),
    "package 'comp'": sbml(root=package("comp", "true")),
    "package 'arrays'": sbml(root=package("arrays", "false")).replace("</model>", "<p:listOfDimensions/></model>"),
    "'distribution'": sbml(FunctionDefinitions=function("f", "lambda(1)").replace("<math", RANDOM)),
    "without <otherwise>": sbml(Reactions=reaction("piecewise(1, X > 0)")),
    "through itself": sbml(Rules=rule("k", "R")),
    "set by 2": sbml(Rules=rule("k", "1"), InitialAssignments=initially("k", "2")),
    "'X' is declared twice": sbml(Parameters=parameters(X=1, k=1)),
    "'q' is not declared": sbml(Reactions=reaction("q*X")),
    "'k' has no finite value": sbml(Parameters=parameters(k="INF")),
    "found '0,1'": sbml(Parameters=parameters(k="0,1")),
    "line 6: not valid SBML": sbml()
    .replace("</listOfReactions>", "<surprise/></listOfReactions>")
    .replace(mathml("k*X"), mathml("<ci>k</ci>")),
    "not SBML of level 2 or 3": '<sbml xmlns="http://www.sbml.org/sbml/level1"/>',
    "cannot be read as XML": sbml()[:-9],
    "DOCTYPE": sbml().replace("<sbml ", '<!DOCTYPE sbml [<!ENTITY x SYSTEM "other.txt">]><sbml '),
}
DOUBLING = "".join(function(f"f{n + 1}", f"lambda(a, f{n}(a) + f{n}(a))") for n in range(30))
TOO_LARGE = {
    "size of the file": sbml() + " " * 20_000_000,
    "nesting of elements": sbml(Reactions=reaction("<apply><abs/>" * 5000 + "<cn>1</cn>" + "</apply>" * 5000)),
    "items in one element": sbml(Parameters="<parameter/>" * 10_001),
    "elements in one <math>": sbml(Reactions=reaction(("<apply><plus/>" + "<pi/>" * 1900) * 6 + "</apply>" * 6)),
    "nesting of expressions": sbml(FunctionDefinitions=function("f", "lambda(a, f(a))"), Reactions=reaction("f(X)")),
    "length of an expression": sbml(
        FunctionDefinitions=function("f0", "lambda(a, 1" + " + 1" * 300 + ")") + DOUBLING,
        Reactions=reaction("f30(X)"),
    ),
}


@pytest.mark.parametrize("cause", REFUSED | TOO_LARGE)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, cause):
    (path := tmp_path / "net.sbml").write_text((REFUSED | TOO_LARGE)[cause], encoding="utf-8")
    with pytest.raises(hopdrift.InputError if cause in REFUSED else hopdrift.NoAnswerError) as refusal:
        hopdrift.load(path)
    assert re.search(cause, str(refusal.value).removeprefix(str(path)))


def test_a_compressed_file_and_a_missing_library(tmp_path, cli, monkeypatch):
    (packed := tmp_path / "net.xml.gz").write_bytes(gzip.compress(sbml().encode()))
    assert "Unpack it" in cli("new", tmp_path / "net.toml", "--from", packed).err
    assert not (tmp_path / "net.toml").exists()
    (path := tmp_path / "net.xml").write_text(sbml())
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert "pip install 'hopdrift[sbml]'" in cli("derive", path).err


def test_claims_and_sweeps_take_sbml(tmp_path):
    (path := tmp_path / "net.xml").write_text(sbml())
    claims = tmp_path / "claims.toml"
    claims.write_text('model = "net.xml"\n[[claims]]\nid = "m"\nquantity = "mean(X)"\nequals = "X_0*exp(-k*t)"\n')
    assert hopdrift.verify(claims).passed

    def sweep():
        return hopdrift.sweep(path, ["mean(X)"], t=[1], vary={"k": [1, 2]}, out=tmp_path / "out.csv", jobs=1)

    assert [float(value) for value in sweep().column("mean(X)")] == pytest.approx([10 / math.e, 10 / math.e**2])
    assert sweep().computed == 0
    path.write_text(sbml(Reactions=reaction("2*k*X")))
    with pytest.raises(hopdrift.InputError, match="model"):
        sweep()


@pytest.mark.skipif(not SUITE.exists(), reason="the SBML Test Suite is not beside this checkout")
@pytest.mark.parametrize("case", range(1, 40))
def test_the_stochastic_cases_of_the_sbml_test_suite(case):
    path = SUITE / f"{case:05}-sbml-l3v2.xml"
    rows = list(csv.DictReader((SUITE / f"{case:05}-results.csv").read_text().splitlines()))
    columns = {column: "{1}({0})".format(*column.replace("-sd", "-var").split("-")) for column in list(rows[0])[1:]}
    compute = hopdrift.solve if case in range(30, 37) else hopdrift.evaluate  # dimerisation does not close
    table = compute(path, list(columns.values()), range(51))
    for column, quantity in columns.items():
        ours = [float(value) ** (0.5 if column.endswith("-sd") else 1) for value in table.column(quantity)]
        # The suite rounds to seven digits or five decimals, and takes some roots of rounded variances.
        assert ours == pytest.approx([float(row[column]) for row in rows], rel=5e-7, abs=1e-5)


NANO = '<unitDefinition id="u"><listOfUnits><unit kind="mole" scale="{}"/></listOfUnits></unitDefinition>'
PAIR = {"Species": species("X") + species("Y"), "Parameters": parameters(k="0.1", b=2, c=-3)}


def event(trigger, first="true", more="", **to):
    own = "".join(f'<eventAssignment variable="{key}">{mathml(text)}</eventAssignment>' for key, text in to.items())
    start = f'<event><trigger initialValue="{first}">{mathml(trigger)}</trigger>{more}'
    return f"{start}<listOfEventAssignments>{own}</listOfEventAssignments></event>"


def test_a_scale_turns_amounts_into_counts(load, cli):
    text = sbml("", Species=species("X", 'initialConcentration="0.2001"', only="false"), Reactions=reaction("V*k*X^2"))
    with pytest.raises(hopdrift.InputError, match="--scale 1e3"):
        load(text)
    model = load(text, scale=1000)
    assert (model.size, model.start["X"]) == ("N", 500)
    assert rates_by_step(model) == {(-1,): pytest.approx(1000 * 2.5 * 0.1 * 0.2**2)}
    assert re.search("noise depends on that scale.*X from 500.25 to 500", " ".join(model.notes))
    (row,) = hopdrift.evaluate(model, "mean(X)", 10)
    assert float(row.value) == pytest.approx(2500 * 0.2 / (1 + 0.1 * 0.2 * 10))
    assert cli("solve", "mm1", "--scale", 10, "--t", 1).status == 2


def test_moles_become_molecules_where_a_lattice_can_hold_them(load):
    assert load(sbml('substanceUnits="u"', UnitDefinitions=NANO.format(-21))).start["X"] == 6022
    with pytest.raises(hopdrift.InputError, match=r"no lattice serves.*--scale 1e2"):
        load(sbml('substanceUnits="u"', UnitDefinitions=NANO.format(-9)))


@pytest.mark.parametrize(
    ("law", "forward", "backward"),
    [
        ("k*X", 1, None),
        ("(1 - k)*X*(1 + sin(X))", 9 * (1 + math.sin(10)), None),
        ("k*X - b*Y", 1, 20),
        ("k*X + c*Y", 1, 30),
        ("V*(X - Y/b)/(1 + X + Y)", 25 / 21, 12.5 / 21),
        ("k*X*(1 - Y/(b*X))/(b + X)", 1 / 12, 0.5 / 12),
        ("c*Y", None, 30),
    ],
)
def test_a_reversible_law(load, law, forward, backward):
    model = load(sbml(**PAIR, Reactions=reaction(law, makes={"Y": 1}, flags='reversible="true"')))
    right = {step: rate for step, rate in {(-1, 1): forward, (1, -1): backward}.items() if rate}
    assert rates_by_step(model) == pytest.approx(right)
    assert ("assumption about the noise" in " ".join(model.notes)) == (len(right) == 2)


def test_a_law_that_says_it_runs_forward_is_split_only_where_it_plainly_does_not(load):
    assert rates_by_step(load(sbml(**PAIR, Reactions=reaction("X*(1 - X/20)", {}, {"X": 1})))) == {(1,): 5}
    assert len(load(sbml(**PAIR, Reactions=reaction("b*X - k*Y", makes={"Y": 1}))).jumps) == 2


@pytest.mark.parametrize(
    ("events", "mean"),
    [
        (event("time >= 5", X="20"), 20 * math.exp(-0.5)),
        (event("time > 2 && time < 3", X="X + 5"), (10 * math.exp(-0.2) + 5) * math.exp(-0.8)),
        (event("time >= 0", X="20"), 10 / math.e),  # it is true from the start, and so never turns true
        (event("time >= 0", "false", X="20"), 20 / math.e),
        (event("X > 3", "false", X="20"), 20 / math.e),
        (event("time >= 4", k="2*k") + event("time >= 6", k="0"), 10 * math.exp(-0.8)),
    ],
    ids=range(6),
)
def test_events(load, events, mean):
    assert float(hopdrift.solve(load(sbml(Events=events)), "mean(X)", 10).rows[0].value) == pytest.approx(mean)


def test_what_is_computed_from_a_parameter_at_the_start_does_not_follow_its_events(load):
    lists = {"Parameters": parameters(k="0.1", b=0), "InitialAssignments": initially("b", "2*k")}
    model = load(sbml(**lists, Reactions=reaction("(k + b)*X"), Events=event("time >= 1", k="0")))
    assert float(hopdrift.evaluate(model, "mean(X)", 2).rows[0].value) == pytest.approx(10 * math.exp(-0.5))


def test_missing_attributes_mean_what_they_mean_elsewhere(load):
    text = re.sub(r' (constant|hasOnlySubstanceUnits|boundaryCondition|reversible|stoichiometry)="\w+"', "", sbml())
    model = load(text.replace("version2", "version1").replace('version="2"', 'version="1"'))
    assert rates_by_step(model) == {(-1,): pytest.approx(0.1 * 10 / 2.5)}
    assert 'hasOnlySubstanceUnits="false"' in " ".join(model.notes)
    assert load(LEVEL_2.replace(' reversible="false"', "")) == load(LEVEL_2)


def test_a_refusal_lists_all_its_causes(load):
    reactions = reaction("log(X - k)", flags='reversible="true"') + reaction(takes={"X": 0.5}, name="half")
    late = event("X > 3", more=f"<delay>{mathml('1')}</delay>", X="0")
    with pytest.raises(hopdrift.InputError, match=r"(?s)rate rule for 'k'.*'R'.*no difference.*'half'.*a delay"):
        load(sbml(Rules=rule("k", "1", "rateRule"), Reactions=reactions, Events=late))
    with pytest.raises(hopdrift.InputError, match="no jumps in it"):
        load(sbml(Rules=rule("k", "1", "rateRule"), Reactions=""))


def rates_by_step(model):
    return {jump.step: float(rate) for jump, rate in model.rates_at(model.start_state)}


def test_a_reverse_reaction_that_is_switched_off_is_still_a_jump_of_its_own(load):
    lists = PAIR | {"Parameters": parameters(k=1, r=0)}
    model = load(sbml(**lists, Reactions=reaction("k*X - r*Y", makes={"Y": 1}, flags='reversible="true"')))
    assert rates_by_step(model.with_values({"r": 2})) == {(-1, 1): 10, (1, -1): 20}


def test_a_parameter_that_only_times_an_event_cannot_be_set(load):
    model = load(sbml(Parameters=parameters(k=1, T=0), Events=event("time > T", X="5")))
    with pytest.raises(hopdrift.InputError, match="unknown parameter"):
        model.with_values({"T": 1})
