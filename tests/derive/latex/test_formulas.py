"""What people type is read as they mean it, or refused."""

import random
import re

import pytest
import sympy as sp

from hopdrift._derive.algebra import absolute, binomial, erfc, factorial, floor, is_zero, symbol
from hopdrift._derive.errors import InputError, NoAnswerError
from hopdrift._derive.language import Names, parse_expression, typeset_with
from hopdrift._derive.latex import Vocabulary, checked_notation, read_latex
from hopdrift._reports.render.math_latex import tex

NAMES = ["a", "b", "c", "x", "t", "n", "w_F", "p_F", "mu_r", "D_r", "r", "r_0", "r_0m", "kon", "lambda", "kT", "S"]
WAYS = {"r_0": "r^0", "r_0m": "r^{0-}", "kon": r"k_{\mathrm{on}}", "kT": "k_B T", "S": "[S]"}


def read(latex, names=NAMES, ways=WAYS, **more):
    return read_latex(latex, Vocabulary(names, notation=checked_notation(ways, names), **more)).formula


def value(text, names=NAMES):
    return parse_expression(text, Names((name, symbol(name)) for name in names))


def pairs(table):
    return [tuple(part.strip() for part in line.split(" ==> ")) for line in table.strip().splitlines()]


READ = r"""
    |a||b| + |a|\cdot|-c| + \left|2|a| - b\right| ==> abs(a)*abs(b) + abs(a)*abs(-c) + abs(2*abs(a) - b)
    \boxed{a + b} + 1.5(a + 2) ==> a + b + 1.5*(a + 2)
    \frac{w_F}{2} ==> w_F/2
    \tfrac12 w_Fp_F(1-p_F) ==> w_F*p_F*(1 - p_F)/2
    {a+b \over 2c} x ==> (a + b)*x/(2*c)
    c\left( a+1 \over b \right)^2 ==> c*((a + 1)/b)^2
    2ab - 3\,c\;x. ==> 2*a*b - 3*c*x
    \Bigl[ a + \bigl( b - c \bigr) x \Bigr]^{-1}, ==> 1/(a + (b - c)*x)
    \mbox{erfc}(-r^{0-}) \operatorname{erf}\left(x\right) {\rm erfc}(a)^2 ==> erfc(-r_0m)*erf(x)*erfc(a)^2
    e^{\mu _rr^0/D_r} \mathrm{e}^{-(r^{0-})^2} ==> exp(mu_r*r_0/D_r - r_0m^2)
    r^2 + {r^0}^2 + a(r^0)^2 ==> r^2 + r_0^2 + a*r_0^2
    \sqrt{\frac{D_rt}{\pi}} + \sqrt[3]{x} + \sqrt2 a ==> sqrt(D_r*t/pi) + x^(1/3) + sqrt(2)*a
    k_{\rm on} + k_\text{on}^2 + k^3_{on} ==> kon + kon^2 + kon^3
    a/k_BT + k_{on}[S]^2 ==> a/kT + kon*S^2
    -a^2 b/c ==> -(a^2)*b/c
    a/(2b) + a/2 \cdot b + a/b/c ==> a/(2*b) + a*b/2 + a/(b*c)
    x^ab ==> x^a*b
    1.5 \times 10^{-3} λ − 0.25 ==> 3*lambda/2000 - 1/4
    \ln x + \sin^2 t \cos t + \log_2 a ==> log(x) + sin(t)^2*cos(t) + log(a)/log(2)
    \exp{(-x)} + \exp\{a\} ==> exp(-x) + exp(a)
    \ln(1 + x) a - \coth x^2 ==> a*log(1 + x) - 1/tanh(x^2)
    |a - b| c + \left| x \right|^3 + \lfloor x \rfloor ==> abs(a - b)*c + abs(x)^3 + floor(x)
    2n! + \binom{n}{2} + {n \choose 3} ==> 2*factorial(n) + binomial(n, 2) + binomial(n, 3)
    \min\{a, b\} + \max(1,2) ==> min(a, b) + 2
    $\langle r \rangle = a + b$ ==> a + b
    x &= a + \\ &\quad + b \times \\[2pt] & \times c - \\ & x ==> a + b*c - x
    x &= a \left( b \right. \\ & \left. {} - c \right) ==> a*(b - c)
    \mathrm{e}^{0} + e^0 a + {\rm e}^{(t)} ==> 1 + a + exp(t)
    2 \times 10^{0} + 10^{(3)} + 2^0 + (a + b)^0 ==> 1004
    \max(n-1,0) + \min(1,2,n) ==> max(n - 1, 0) + min(1, n)
    a + -b ==> a - b
    \frac{a}{b}^2 - \frac{-a}{-b/c} ==> (a/b)^2 - a*c/b
"""


@pytest.mark.parametrize(("latex", "meant"), pairs(READ))
def test_reads(latex, meant):
    assert sp.expand(value(read(latex)) - value(meant)) == 0


REFUSED = r"""
    |2|a| - b| ==> bars side by side or bars inside bars
    1.52(3) ==> a factor or an uncertainty
    \langle\langle a^2 \rangle\rangle ==> an average or a cumulant
    2\boxed{a + b} ==> (a + b) as a whole
    a/2b ==> it may be a/(2*b) or (a/2)*b. Write it with \frac
    e^{-x/2D_r} ==> x/(2*D_r) or (x/2)*D_r
    1/2(a+b) ==> ambiguous
    a/b\sqrt{c} ==> ambiguous
    \ln 2x ==> ln(2*x) or ln(2)*x
    \sin x/2 ==> sin(x/2) or sin(x)/2
    \ln(1+x)^2 ==> ln(1 + x)^2 or ln((1 + x)^2)
    \sin^{-1} x ==> an inverse
    x^23 ==> ambiguous
    10^-3 ==> no power
    2\frac{1}{2} ==> a mixed number
    1e-3 ==> a power of ten
    1\,000 ==> ambiguous
    1,5 ==> a comma
    a0 ==> ambiguous
    n(t) ==> a value of a function n
    c{a+b} ==> braces
    c-{a+b} ==> braces
    {ab}^2 ==> braces
    1/{2a} ==> braces
    k_BT^2 ==> unknown symbol
    x^0 ==> unknown symbol x^{0}
    [a]^0 ==> no power
    3^{(2)} ==> no power
    \sin 30^0 ==> degrees
    \max(0{,}5, a) ==> a comma
    x^{(2)} ==> unknown symbol
    r^{0+} ==> unknown symbol r^{0+}. The nearest is r^{0
    x' ==> unknown symbol
    \bar{x} ==> unknown symbol
    w_f ==> The nearest is w_{F}, for w_F
    \mathrm{ab} ==> unknown symbol
    (a \over b) ==> how far
    (a + b ==> not closed
    (a + b] ==> not closed
    a + b) ==> closes nothing
    {a ==> closing } is missing
    a + ==> a term is missing
    a \pm b ==> two formulas
    a \quad b ==> a wide space
    x &= a \\ & b ==> a new row
    x &= a - \\ & - b ==> repeated
    x &= a \\ -b & ==> start another equation
    x = a \quad b(x > 0) ==> a wide space
    x = a <r> ==> < is not read
    x = a, \quad r = b ==> 2 right sides
    n!! ==> double factorial
    \left. x \right|_{t=0} ==> closes nothing
    (a+b)_0 ==> subscript
    \int x dx ==> both its ends
    \sum_n n ==> over what it runs
    \prod_{j=1}^n j a ==> with a inside \prod or with it outside
    a/\sum_{j=1}^n j b ==> with b inside \sum
    \sum_{n=1}^3 a + n ==> its first term
    \prod_{j=1}^n j \prod_{j=1}^n j^2 ==> in use already
    \mathbb{E}(x - a)^2 ==> the power of a mean or the mean of a power
    \ev{x}{a} ==> second argument
    (a)_n ==> subscript
    \input{other} ==> not followed
    5% ==> hide
    x = \begin{cases} a & t = 0 \\ b \end{cases} ==> each case needs
"""


@pytest.mark.parametrize(("latex", "message"), pairs(REFUSED))
def test_refuses(latex, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(latex)


def test_letters_that_split_in_two_ways_are_refused():
    names = ["k", "T", "kT", "B", "kB", "u0", "e", "x", "p", "d"]
    assert read(r"k T + \mathrm{kT} + k\,T + u0", names, {}) == "k*T + kT + k*T + u0"
    assert read("kT^2 + ka", ["kT", "k", "a"], {}) == "kT^2 + k*a"
    assert read(r"e^2 + (e)^{x} + \frac{d}{d + k}", names, {}) == "e^2 + e^x + d/(d + k)"
    for latex, readings in [
        ("2kT", r"k\*T or kT"),
        ("exp(k + T)", r"e\*x\*p or exp"),
        ("e^{-x}", r"e\^\(-x\) or exp\(-x\)"),
        (r"\frac{dx}{dT}", "a derivative or a quotient"),
    ]:
        with pytest.raises(InputError, match=readings):
            read(latex, names, {})
    with pytest.raises(InputError, match=r"x\^\(2\) or x2"):
        read("x^2", ["x", "x2"], {"x2": "x^2"})


def test_calls():
    assert read(r"\langle x^2 \rangle - \langle x \rangle^2") == "mean(x^2) - mean(x)^2"
    assert read(r"a \int_{y=r^0}^\infty g(y + x)\,dy", functions=["g"]) == "a*integral(g(y + x), y, r_0)"
    assert read(r"\int_0^\infty \mathrm{d}x\, x e^{-x} + a") == "integral(x*exp(-x), x, 0) + a"
    assert read(r"\frac{\partial^2}{\partial x \partial t}\left[x t\right]") == "diff(x*t, x, t)"
    assert read(r"a P(n-1;t) - b P(n,t)", probability="state") == "a*P(n - 1) - b*P(n)"
    assert read(r"\frac{\partial^2 P(x;t)}{\partial x^2} + aP", probability="density") == "dP(x, x) + a*dP()"
    with pytest.raises(InputError, match="a function P"):
        read("a P(P - 1)", ["a", "P"], {}, probability="state")
    with pytest.raises(InputError, match="one point"):
        read("P(x;t) P(r;t)", probability="density")


@pytest.mark.parametrize(
    "latex", ["{" * 500 + "a" + "}" * 500, "(" * 500 + "a" + ")" * 500, r"\sqrt" * 500, r"\ln" * 500]
)
def test_nesting_has_a_limit(latex):
    with pytest.raises(NoAnswerError, match="nesting"):
        read(latex)


def random_expression(rng, leaves, depth):
    if depth == 0 or rng.random() < 0.1:
        return rng.choice(
            [*leaves, *leaves, sp.Integer(rng.randint(2, 12)), sp.Rational(rng.choice([-3, 1, 5]), 2), sp.pi]
        )
    a, b = (random_expression(rng, leaves, depth - 1) for _ in range(2))
    name = rng.choice(leaves)
    makers = [
        *[lambda: a + b, lambda: a - b, lambda: a * b, lambda: a * b, lambda: a / (b + name)] * 2,
        lambda: a / name,
        lambda: (a + name) ** rng.choice([2, -1, -2, sp.S.Half, sp.Rational(-3, 2)]),
        lambda: rng.choice([name, name, sp.Integer(2), sp.S.Half]) ** (a * rng.choice(leaves)),
        lambda: sp.exp(-a * name),
        lambda: rng.choice([sp.E, sp.sqrt(2)]) * a,
        lambda: rng.choice([erfc, sp.erf, sp.log, sp.sin, sp.cosh, absolute])(a + name) ** rng.choice([1, 1, 2]),
        lambda: rng.choice([floor(name / 2), factorial(name), binomial(name, rng.choice(leaves))]) * a,
    ]
    return rng.choice(makers)()


def read_back(seed):
    rng = random.Random(seed)
    names = [*NAMES, "ab", "u0", "k_on_1", "Delta", "μ_x", "d", *["e"] * (seed % 2)]
    notation = checked_notation(WAYS, names)
    expression = random_expression(rng, [symbol(name) for name in rng.sample(names[:-1], 4) + names[-1:]], 3)
    if expression.has(sp.I, sp.zoo, sp.nan):
        return
    with typeset_with(names, notation):
        latex = tex(expression)
    found = value(read_latex(latex, Vocabulary(names, notation=notation)).formula, names)
    assert found == expression or is_zero(found - expression), latex


def test_what_we_typeset_reads_back_as_the_same_expression():
    for seed in range(80):
        read_back(seed)
