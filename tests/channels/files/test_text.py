"""Text as people save it gives the clean file's numbers, and damage gives a result or an ``InputError``."""

import contextlib
import io
import itertools
from pathlib import Path

import numpy as np
import pandas
import pytest
import writers
from helpers import counts, gaussian, simulate
from writers import StructArray, cells

from slplink import InputError
from slplink.channels.files.channel_set import ChannelFile
from slplink.channels.files.formats import variables
from slplink.channels.files.variable import whole

H = gaussian(np.random.default_rng(0), 3, 4) * [1, 1e-7, 30, 1]
pytestmark = pytest.mark.usefixtures("cli")


def table(style, delimiter=",", rows=H):
    return "".join(delimiter.join(style.format(z.real, z.imag) for z in row) + "\n" for row in rows.tolist())


def by_numpy(**keys):
    text = io.StringIO()
    np.savetxt(text, H, **keys)
    return text.getvalue()


MATLAB = table("{}{:+}i")
PAIRS = ",".join(f"re_{n},im_{n}" for n in range(4)) + "\n" + table("{},{}")
TEXTS = {
    "csvwrite": MATLAB,
    "dlmwrite": table("{}{:+}i", "\t"),
    "display": table("  {} + {}i", "  ").replace("+ -", "- "),
    "num2str": table("{} {:+}i", "   "),
    "savetxt": by_numpy(),
    "savetxt with commas and a header": by_numpy(delimiter=",", header="a channel\n3 x 4"),
    "old savetxt": table(" ({}+{}j)", " "),
    "pandas": pandas.DataFrame(H).to_csv(),
    "pandas with names": pandas.DataFrame(H, ["u 1", "u 2", "u 3"], list("abcd")).to_csv(sep=";"),
    "pandas without an index": pandas.DataFrame(H).to_csv(index=False),
    "julia": table("{} + {}im", "\t").replace("+ -", "- "),
    "c++": table("({},{})", " "),
    "c++ with commas": table("({},{})", ","),
    "german": table("{}{:+}i", ";").replace(".", ",").replace("e", "E"),
    "german with tabs": table("{}{:+}i", "\t").replace(".", ","),
    "german in quotes": table('"{}{:+}i"').replace(".", ","),
    "sheet": "sep=;\nMesswerte März 2024;;;;\n;;;;\nNutzer;A 1;A 2;A 3;A 4\n"
    + table("{}{:+}i", ";").replace("\n", ";\n"),
    "numbered": "user,1,2,3,4\n" + "".join(f"{n},{row}\n" for n, row in enumerate(MATLAB.split(), 1)),
    "labels after an empty column": "".join(f",UE {n},{row}\n" for n, row in enumerate(MATLAB.split())),
    "typed": "% measured\n[" + table("{}{:+}j", ", ").replace("-", "\u2212").replace("\n", "\n\n") + "]",
    "pairs": PAIRS,
    "pairs under a comment": "# a title\n# " + PAIRS.replace(",", " ") + "# the end\n",
    "pairs with units": PAIRS.replace("\n", "\n" + "V," * 8 + "\n", 1),
    "pairs out of order": "re0,re1,re2,re3,im3,im2,im1,im0\n" + table("{}", ",", np.hstack([H.real, H.imag[:, ::-1]])),
    "I and Q": PAIRS.replace("re_", "I").replace("im_", "Q"),
    "pandas after a filter": pandas.DataFrame(H, [0, 4, 9]).to_csv(),
    "halves": "Real 1,Real 2,Real 3,Real 4,Imag 1,Imag 2,Imag 3,Imag 4\n"
    + table("{}", ",", np.hstack([H.real, H.imag])),
}


def read(content):
    Path("a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    variable = variables(Path("a.csv"))[0]
    return variable.read(whole(variable.shape))


@pytest.mark.parametrize("name", [*TEXTS, "octave"])
def test_text_gives_the_same_numbers_however_it_is_saved(name):
    writers.save_octave_text("octave", {"H": H})
    text = TEXTS.get(name) or Path("octave").read_text()
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"] + ["cp1252"] * (name != "typed")
    for encoding, line_end in itertools.product(encodings, ("\n", "\r\n", "\r", " \n\n")):
        np.testing.assert_array_equal(read(text.replace("\n", line_end).encode(encoding)), H)
    np.testing.assert_array_equal(read(text.rstrip()), H)


def test_octave_text_needs_no_first_line():
    writers.save_octave_text("octave", {"H": H})
    np.testing.assert_array_equal(read(Path("octave").read_text().split("\n", 1)[1]), H)


def test_a_table_gives_the_counts_of_its_matrix():
    Path("a.csv").write_text(TEXTS["german"])
    assert counts(simulate("ZF", channel_file="a.csv")) == counts(simulate("ZF", channel=H))


def test_short_spellings_of_numbers():
    np.testing.assert_array_equal(read("1;i;2-i\n-0,5i;1+i;NaN+NaNi\n")[:, :2], [[1, 1j], [-0.5j, 1 + 1j]])
    np.testing.assert_array_equal(read("1,2,3\n4,5,6\n"), [[1, 2, 3], [4, 5, 6]])
    np.testing.assert_array_equal(read(pandas.DataFrame(H.real).to_csv()), H.real)
    gaps = np.insert(H, 1, np.nan, axis=0)
    np.testing.assert_array_equal(read(pandas.DataFrame(gaps).to_csv()), gaps)
    np.testing.assert_array_equal(read("1,2+0i,3\n4+i,5+i,6+i\n"), [[1, 2, 3], [4 + 1j, 5 + 1j, 6 + 1j]])
    numbered = np.hstack([[[1], [2], [3]], H.real])
    for rows in (numbered, np.vstack([np.arange(4), H.real])):
        np.testing.assert_array_equal(read(table("{}", ",", rows)), H.real)
    np.testing.assert_array_equal(read("user,1,2\n1,1+i,2+i\n"), [[1 + 1j, 2 + 1j]])
    np.testing.assert_array_equal(read("0,0,0,0\n" + MATLAB), [[0] * 4, *H])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1+2i,3+4i\n5+6i\n", "line 2 has 1 fields"),
        ("1+2i\n3+4i,5+6i\n", "line 2 has 2 fields"),
        ("1+2i,3+4x\n5+6i,7+8i\n", "line 1: '3\\+4x' is not a number"),
        ("l+2i,3+4i\n5+6i,7+8i\n", "line 1: 'l\\+2i' is not a number"),
        ("1+2i;3+4i\n" + "5.25+6i,7.25+8i\n" * 2, "line 1"),
        ("0.5,0.25,0.75\n(0.5),0.1,0.2\n", "line 2"),
        ("1,1+i,2+i\n2,3+i,4+i\n", "column 1 of the numbers has no imaginary parts"),
        ("1+2i,3+4i\n(5+6i,7+8i\n", "line 2"),
        ("1+2i,3+4i\n5_0+6i,7+8i\n", "line 2"),
        ("1+2i,,3+4i\n", "field 2 is empty"),
        ("#N/A,3+4i\n5+6i,7+8i\n", "'#N/A' is not a number"),
        ("1.234+2i;3,5+4i\n", "both decimal points and decimal commas"),
        (MATLAB + "Total: 3\n", "line 4"),
        ("7,1+i,2+i\n12,3+i,4+i\n15,5+i,6+i\n", "column 1 of the numbers has no imaginary parts"),
        ("2.4e9,2.5e9,2.6e9,2.7e9\n" + MATLAB, "row 1 of the numbers has no imaginary parts"),
        ("user,antenna,re,im\n1,1,0.5,0.2\n1,2,0.1,0.3\n", r"not all pairs.*\(user, antenna\)"),
        ("magnitude,phase\n0.5,0.2\n0.1,0.3\n", "phase"),
        ("1+2i,3+4i\n5+6i,7.2", "truncated"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_text_has_a_limit_of_size(monkeypatch):
    monkeypatch.setattr("slplink.channels.files.text_matrix.MAX_BYTES", len(MATLAB))
    np.testing.assert_array_equal(read(MATLAB), H)
    with pytest.raises(InputError, match="limit"):
        read(MATLAB + "\n")


def test_classic_netcdf_has_a_limit_of_size(monkeypatch):
    writers.save_netcdf3("a.nc", {"H": H.real}, ("user", "antenna"))
    content = Path("a.nc").read_bytes()
    monkeypatch.setattr("slplink.channels.files.netcdf.MAX_BYTES", len(content))
    np.testing.assert_array_equal(read(content), H.real)
    with pytest.raises(InputError, match="limit"):
        read(content + b"\0")


NESTED = {"note": "text", "s": StructArray(H=cells([H, 2 * H]), at=cells([H.real[:1], H.imag[:1]]))}
FUZZED = {
    "table": lambda path: path.write_text(TEXTS["sheet"]),
    "pairs": lambda path: path.write_text(PAIRS),
    "spaces": lambda path: path.write_text(TEXTS["display"] + TEXTS["c++"], "utf-16"),
    "octave": lambda path: writers.save_octave_text(path, NESTED),
    "npy": lambda path: np.save(path, np.stack([H, 2 * H])),
    "netcdf": lambda path: writers.save_netcdf3(path, {"re": H.real, "im": H.imag}, ("user", "antenna")),
    "v7": lambda path: writers.save_v7(path, NESTED),
}


@pytest.mark.parametrize("kind", FUZZED)
def test_damage_gives_a_result_or_an_input_error(kind):
    path, rng, results = Path("a.npy"), np.random.default_rng(1), 0
    FUZZED[kind](path)
    content = np.frombuffer(path.read_bytes(), np.uint8)
    for trial in range(300):
        damaged = content[: rng.integers(len(content))] if trial % 3 == 0 else content.copy()
        if trial % 3:
            choices = np.arange(256) if trial % 3 == 1 else np.frombuffer(b'0123456789,;.+-ij()#"\n ', np.uint8)
            damaged[rng.integers(len(content), size=2)] = rng.choice(choices, 2)
        path.write_bytes(damaged.tobytes())
        with contextlib.suppress(InputError):
            stored = ChannelFile(path, antennas=4, users=6 if kind == "spaces" else 3).stored
            results += "Mean gain" in str(stored)
    assert results < 300


def test_a_numbered_row_is_not_taken_for_a_gap_if_it_holds_one_value():
    with pytest.raises(InputError):
        read("0,1+i,2+i\n1,5+i,\n2,3+i,4+i\n")


@pytest.mark.parametrize(
    "text",
    [
        "1st floor,1+2i,3-4i\n2nd floor,5+6i,7-8i\n",
        "lobby,1+2i,3-4i\n5G mast,5+6i,7-8i\n",
        "1+2i,3-4i,1st floor\n5+6i,7-8i,roof\n",
        "1+2i 3-4i first floor\n5+6i 7-8i roof\n",
        "re_1,im_1,re_2,im_2,Remarks\n1,2,3,-4,\n5,6,7,-8,behind a wall\n",
        "user,re_1,im_1,re_2,im_2,place\nA,1,2,3,-4,hall\nB,5,6,7,-8,roof\n",
    ],
)
def test_labels_may_start_with_a_digit_or_end_a_row(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    (table,) = variables(tmp_path / "a.csv")
    assert table.read((slice(None), slice(None))).tolist() == [[1 + 2j, 3 - 4j], [5 + 6j, 7 - 8j]]


@pytest.mark.parametrize(
    "text",
    ["1+2i,3-4i,N/A\n", "1+2i,hall,3-4i\n", "1+2i,3-4i\n5+6i,roof\n", "1+2i,3-4i\n5+6i,7-8l\n", "2i+1,3-4i,1+1i\n"],
)
def test_a_row_of_numbers_is_never_advised_away(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=r"is not a number\. Correct it"):
        variables(tmp_path / "a.csv")
