"""Labels are text, unless the user asks for their formulas to be typeset."""

from pathlib import Path

import pytest
from helpers import SMALL_FLAGS, column, compile_preview, needs_latex, read_csv, simulate

import slplink
from slplink.report import latex
from slplink.support.call_syntax import parse_call

GOOD = r"a_b 5%, $\rho=0.1$, \$3 & $\frac{\tau}{\mathbb{E}}$"
BROKEN = [
    r"$\frac{1$",
    r"$\nosuch$",
    r"$\input{x}$",
    "$a & b$",
    "$50%$",
    "$x^^5c$",
    r"$\text{a_b}$",
    "$" + "{" * 400 + "$",
]


def legend(results, **options):
    return [text.get_text() for text in results.plot(y="power_db", **options).legends[0].get_texts()]


def test_a_formula_is_typeset_only_when_asked():
    plain, asked = (simulate({GOOD: "ZF"}, realizations=2, typeset=typeset) for typeset in (False, True))
    assert legend(asked) == legend(plain, typeset=True) == [GOOD]
    assert legend(plain) == legend(asked, typeset=False) == [GOOD.replace("$", r"\$")]


@pytest.mark.parametrize(
    "typed", [r"'$\rho\xi\,\beta$'", r"'$\\rho\\xi\\,\\beta$'", r"r'$\rho\xi\,\beta$'", "'$\rho\\xi\\,\beta$'"]
)
def test_backslashes_survive_however_they_are_quoted(typed):
    assert parse_call(f"ZF(label={typed})")[1] == {"label": r"$\rho\xi\,\beta$"}


def test_a_formula_in_a_file_as_people_type_it(cli, refusal):
    text = """typeset = true\nprecoders = ["ZF(label='$\\rho=1$')"]\n[[figures]]\ntitle = "$\\tau$"\n"""
    Path("a.toml").write_text(text)
    assert cli("a.toml", *SMALL_FLAGS, "--realizations", 2)[0] == 0
    figure = slplink.Results.load("run").plot()
    assert (figure.axes[0].get_title(), figure.legends[0].get_texts()[0].get_text()) == (r"$\tau$", r"$\rho=1$")
    assert cli("run", "--resume", "--realizations", 4)[0] == 0
    Path("a.toml").write_text(text.replace("rho", "lambda"))
    assert "each backslash of the formula twice" in refusal("a.toml")


@pytest.mark.filterwarnings("error", "ignore:.*deprecated.* use")  # an old Matplotlib calls pyparsing by old names
def test_a_broken_formula_stays_text_and_loses_nothing(cli):
    with pytest.warns(slplink.ResultsWarning, match="cannot be typeset") as shown:
        results = simulate(dict.fromkeys(BROKEN, "ZF"), realizations=2, typeset=True, out="run")
    assert sum(each.category is slplink.ResultsWarning for each in shown) == len(BROKEN)
    assert [row["label"] for row in read_csv()] == column(results, "label") and Path("run/figure.png").exists()
    with pytest.warns(UserWarning, match="cannot be typeset"):
        assert all(label.replace("$", r"\$") in " ".join(legend(results)) for label in BROKEN)


@needs_latex
def test_exports_compile_with_good_and_broken_formulas(cli):
    simulate({GOOD: "MRT", r"Δ ≤ 1, $K\le\bm{x}$": "RZF"} | dict.fromkeys(BROKEN[:-1], "ZF"), realizations=2, out="run")
    status, _, err = cli("export", "run", "--typeset")
    assert (status, err.count("cannot be typeset")) == (0, len(BROKEN) - 1) and r"\nosuch is not known" in err
    for name in ("figure", "table"):
        source = Path(f"run/paper/{name}.tex").read_text()
        assert r"\ensuremath{\Delta} \ensuremath{\leq} 1, {$K\leq\boldsymbol{x}$}" in source
        assert r"a\_b 5\%, {$\rho=0.1$}, \$3 \& {$\frac" in source and r"\input" not in source
    compile_preview("run/paper")


@needs_latex
def test_every_character_compiles_and_stays_text(tmp_path):
    """Each stands at the start of a table's row, where LaTeX reads the most as commands."""
    rows = [latex.escape(chr(code) + "x") for code in (*range(0x530), *range(0x2000, 0x2300), 0x5B9F)]
    pages = (rows[start : start + 40] for start in range(0, len(rows), 40))
    tables = (r"\begin{tabular}{l}" + "\\\\\n".join(page) + r"\end{tabular}" for page in pages)
    (tmp_path / "table.tex").write_text("\n\n".join(tables), encoding="ascii")
    (tmp_path / "figure.tex").write_text("")
    (tmp_path / "preview.tex").write_text(latex.page(["table"]))
    compile_preview(tmp_path)
    assert latex.escape("\u044f\u5b9f\x1b") == "U+044FU+5B9FU+001B"


def test_characters_that_the_font_lacks_give_one_warning(cli):
    figure = simulate({"\u8feb\u96f6": "ZF"}, realizations=2).plot()
    with pytest.warns(UserWarning) as shown:
        figure.savefig("figure.png")
    assert [str(each.message) for each in shown] == ["The figure's font lacks \u8feb\u96f6, so it shows boxes instead."]
