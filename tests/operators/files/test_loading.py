"""The readers of Pauli sums: every format, as people save it, and what must be refused."""

import json
import pickle
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shadowlab.operators.files.huang import load_observables
from shadowlab.operators.files.loading import load_hamiltonian, parse_pauli_sum
from shadowlab.operators.files.text import FileFormatError, parse_complex, read_text
from shadowlab.operators.hamiltonian import Hamiltonian

TERMS = [("III", -0.75), ("IZX", 0.001), ("YIZ", -12.5), ("XXY", 2.0)]


def factors(label, gap=""):
    return [f"{letter}{gap}{qubit}" for qubit, letter in enumerate(reversed(label)) if letter != "I"]


def digits(label):
    return " ".join(str("IXYZ".index(letter)) for letter in reversed(label))


def lines(template):
    return lambda terms: "".join(template.format(label=label, c=c) + "\n" for label, c in terms)


def listing(template, start, end):
    return lambda terms: start + ",\n".join(template % term for term in terms) + end


# Each writer takes (label, coefficient as text) pairs.
WRITERS = {
    "label first": lines("{label} {c}"),
    "label last": lines("{c}   {label}"),
    "alternating": lines("{label}\n{c}"),
    "alternating, label last": lines("{c}\n{label}"),
    "complex": lines("{label}\n({c}+0j)"),
    "product": lines("{c} * {label}"),
    "tsv": lines("{label}\t{c}"),
    "semicolons": lines("{label};{c};"),
    "quoted csv": lines('"{c}","{label}"'),
    "csv": lines("{label},{c}"),
    "csv with both parts": lines("{label}, {c}, 0"),
    "ogm": lambda terms: "".join(f"{c} {digits(label)} \n" for label, c in terms),
    "openfermion": lambda terms: " +\n".join(f"{c} [{' '.join(factors(label))}]" for label, c in terms),
    "huang": lambda terms: (
        f"{len(terms[0][0])}\n"
        + "".join(f"{len(factors(label))} {' '.join(factors(label, ' '))} {c}\n" for label, c in terms)
    ),
    "json dict": listing('"%s": %s', "{", "}"),
    "json pairs": listing('["%s", %s]', "[", "]"),
    "aqua": listing('{"label": "%s", "coeff": {"real": %s, "imag": 0.0}}', '{"paulis": [', "]}"),
}
COMMA_SEPARATED = ("csv", "csv with both parts", "json dict", "json pairs", "aqua")
CHANGES = {
    "none": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "lower case": lambda text: text.lower().encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n\t")).encode(),
    "comments": lambda text: ("# ZZZ 9\n" + text.replace("\n", " # 1,5; [X0]\n// more\n")).encode(),
    "title": lambda text: ("My H2, at 0.735 Å; 4 qubits\n-----\n" + text).encode(),
    "title in a code page": lambda text: ("Énergie à 0,735 Å\n" + text).encode("cp1252"),
    "markdown fence": lambda text: f"```text\n{text}\n```\n".encode(),
    "typeset minus": lambda text: text.replace("-", "\u2212").encode(),
}


def written(name, terms=TERMS, number=repr):
    return WRITERS[name]([(label, number(c)) for label, c in terms])


@pytest.fixture
def load(tmp_path):
    def load(content, reader=load_hamiltonian, **options):
        (tmp_path / "h.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(tmp_path / "h.txt", **options)

    return load


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_as_people_save_it(load, name):
    for change, encode in CHANGES.items():
        assert load(encode(written(name))).to_dict() == dict(TERMS), change
    assert load(written(name, number=lambda c: f"{c:.4E}".replace("E", "D"))).to_dict() == dict(TERMS)
    if name not in COMMA_SEPARATED:
        assert load(written(name, number=lambda c: str(c).replace(".", ","))).to_dict() == dict(TERMS)


@st.composite
def sums(draw):
    width = draw(st.sampled_from([1, 2, 3, 7, 70]))
    term = st.tuples(st.text("IXYZ", min_size=width, max_size=width), st.floats(-1e100, 1e100))
    return draw(st.lists(term, min_size=1, max_size=6))


@given(sums())
def test_any_sum_comes_back_exactly(terms):
    expected = Hamiltonian(terms)
    for name in WRITERS:
        found = parse_pauli_sum("h.txt", written(name, terms), expected.num_qubits)
        assert found.fingerprint == expected.fingerprint, name


@settings(max_examples=300)
@given(st.sampled_from(list(WRITERS)), st.data())
def test_a_slip_gives_an_error_or_keeps_every_term(name, data):
    text = written(name)
    at = data.draw(st.integers(0, len(text) - 1))
    slip = data.draw(st.sampled_from(["", *"Q,;.\"'[]{}()-+ \né"]))
    try:
        found = parse_pauli_sum("h.txt", text[:at] + slip + text[at + data.draw(st.integers(0, 1)) :])
    except FileFormatError:
        return
    assert len(set(found.to_dict().items()) & set(TERMS)) >= len(TERMS) - 1
    assert "title" not in found.metadata


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_anywhere_is_refused_or_is_a_whole_shorter_file(name):
    text = written(name)
    for end in range(len(text.rstrip())):
        try:
            found = parse_pauli_sum("h.txt", text[:end], 3)
        except FileFormatError:
            continue
        assert "json" not in name and name != "aqua"
        *whole, _ = found.to_dict().items()
        assert whole == TERMS[: len(whole)]


@pytest.mark.parametrize(
    "text",
    [
        "label,coefficient\nIZ,0.5\nXY,-2",
        "Pauli string\tWeight\nIZ\t0.5\nXY\t-2",
        "sep=;\nCoefficient;Term;;\n0,5;IZ;;\n;;;\n-2;XY;;",
        ",label,coeff\n0,IZ,0.5\n1,XY,-2",
        ",label,coeff\n,IZ,0.5\n,XY,-2",
        "imag,real,pauli\n0,0.5,IZ\n0,-2,XY",
        'label,coeff,notes\nIZ,0.5,"small, but there"\nXY,-2',
        "coeff q0 q1\n0.5 3 0\n-2 2 1",
        "coeff q1 q0\n0.5 0 3\n-2 1 2",
        "5.0e-01,3.0e+00,0.0e+00\n-2.0e+00,2.0e+00,1.0e+00",
        "+ 0.5 * IZ\n- 2.0 * XY",
        "IZ: 0.5\nXY: -2",
        "IZ\u00a00.5\nXY -2",
        "IZ 0.25+1j\nXY -2\nIZ 0.25-1j",
        "(0.5+0j) [Z0] + (-2+0j) [X1 Y0]",
        "  (0.5) [Z0]\n+ (-2) [Y0 X1]",
        '{"IZ": 0.25, "XY": "-2", "IZ": [0.25, 0]}',
        '[[0.5, "IZ"], {"pauli": "XY", "coefficient": -2}]',
        '{"name": "a # b", "num_qubits": 2, "terms": {"IZ": 0.5, "XY": -2}}',
    ],
)
def test_other_layouts(load, text):
    assert load(text).to_dict() == {"IZ": 0.5, "XY": -2.0}


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", None, "no data"),
        ("# nothing\n", None, "no data"),
        ("label,coefficient\n", 1, "no data"),
        ("ZQ 0.5\nXX 1", 1, "start it with #"),
        ("ZZ abc\nXX 1", 1, "'abc' is not a number"),
        ("label,coeff\ncore energy,-0.75\nXX,1", 2, "not a label"),
        ("Nuclear repulsion energy: 0.71\nXX 1", 1, "start it with #"),
        ("core energy; part 2,-0.75\nXX,1", 1, "start it with #"),
        ("constant 0.5\nXX 1", 1, "start it with #"),
        ("nuclear repulsion II 0.7\nXX 1", 1, "start it with #"),
        ("ZQ\n0.5\nXX\n1", 1, "expected a Pauli label"),
        ("ZZ 1\n\nXQ 1", 3, "'XQ' is not a label"),
        ("ZZ 1\nXXX 1", 2, "3 qubits, but the label on line 1 has 2"),
        ("ZZ 1\nXX", 2, "expected 2 fields"),
        ("ZZ 1\nlabel coefficient\nXX 1", 2, "not a number"),
        ("ZZ 1\nXX nan", 2, "'nan' is not a number"),
        ("ZZ 1\nXX 1e999", 2, "too large"),
        ("ZZ 1\nXX 1_0", 2, "not a number"),
        ("ZZ 1\nXX (0.5)", 2, "not a number"),
        ("ZZ 1\nXX __import__('os')", 2, "not a number"),
        ("1,ZZ\n#REF!,XX", 2, "not a number"),
        ("ZZ 1\nXX 0.2+0.7j", 2, "coefficient of XX must be real"),
        ("ZZ,0,5\nXX,1,5", 1, "must be real"),
        ("ZZ 1,234\nXX 2", 1, "decimals or thousands"),
        ("ZZ;1.234\nXX;0,5", 2, "one decimal mark"),
        ("ZZ;1.234,5", 1, "not a number"),
        ('ZZ,1\n"XX,2', 2, "quoted field"),
        ("label,coeff,sign\nZZ,1,-1", 1, "column 'sign'"),
        ("ZZ\n1\nXX\n", 3, "cut off"),
        ("ZZ\n1\nXX\nYY\n2\n3", 4, "'YY' is not a number"),
        ("ZZ\n(0.5+0", 2, "not a number"),
        ("0.5 3 0\n1 4 0", 2, "'4' is not 0, 1, 2 or 3"),
        ("0.5 3 0\n1 2", 2, "1 qubits, but line 1 has 2"),
        ("0.5 [Z0] +\n1 [X1] +\n", 2, "cut off"),
        ("0.5 [Z0] +\n1 [X1", 2, "expected a term"),
        ("0.5 [Z0 X0]", 1, "Qubit 0 appears twice"),
        ("FermionOperator:\n0.5 [0^ 1]", 2, "fermion operator"),
        ("0.5 [Z99999999999]", 1, "above the limit"),
        ("2\n2 X 0 Y 2", 2, "Qubit 2 is not among the 2 qubits"),
        ("2\n2 X 0 Y", 2, "expected 2 pairs"),
        ("2\nZ 1 X -1", 2, "load_shadow"),
        ("99999999999\n1 X 0", 1, "from 1 to 100,000"),
        ('{"ZZ": 1,\n"XX": 2', 2, "cut off"),
        ('{"ZZ": 1,\n"XX": NaN}', 2, "'NaN' is not a number"),
        ('{"ZZ": 1,\n"XX": true}', 2, "must be a number"),
        ('{"ZZ": 1}\n{"XX": 1}', 2, "Extra data"),
        ('{"terms": {"ZZ": 1}, "constant": 2}', None, "'constant'"),
        ('{"terms": {"ZZ": 1}, "num_qubits": 3}', None, "states 3 qubits"),
        ('[{"label": "ZZ", "coeff": 1, "qubits": [3, 4]}]', None, "term 1: the key 'qubits'"),
        ("[]", None, "no terms"),
        pytest.param("[" * 100_000, None, "nested too deeply", id="deep"),
        (b"ZZ 1\nXX \x960.5", 2, "not a number"),
        (b"ZZ 1\nXX 0.5\0\0", 2, "zero byte"),
        ("ZZ 1\nXX 2".encode("utf-16")[:-1], 2, "not valid UTF-16"),
        (pickle.dumps({"ZZ": 1.0}), None, "pickle"),
        (b"\x89HDF\r\n", None, "HDF5"),
    ],
)
def test_an_error_gives_the_file_the_line_and_the_cause(load, content, line, cause):
    with pytest.raises(FileFormatError, match=re.escape(cause)) as caught:
        load(content)
    assert str(caught.value).split(": ")[0].endswith("h.txt" if line is None else f"h.txt, line {line}")


def test_titles_and_notes_are_kept(load):
    assert load("Ising chain\nZZ 1").metadata == {"title": "Ising chain"}
    assert load(json.dumps({"unit": "eV", "terms": [["Z", 1]]})).metadata == {"notes": {"unit": "eV"}}


def test_num_qubits_widens_only_the_printed_form(load):
    assert load("1 [X0]", num_qubits=3).labels == ["IIX"]
    with pytest.raises(FileFormatError, match="has 1 qubits, but num_qubits is 3"):
        load("X 1", num_qubits=3)


def test_observables_keep_their_order_repeats_and_weights(load):
    found = load("3\n2 X 0 Y 1\n1 z 2 0\n2 X 0 Y 1 0.5\n0\n", load_observables)
    assert [item.to_dict() for item in found] == [{"IYX": 1}, {"ZII": 1}, {"IYX": 1}, {"III": 1}]
    assert [item.metadata["weight"] for item in found] == [1, 0, 0.5, 1]


def test_a_file_above_the_limit_is_refused(load):
    assert load("Z 1\n", read_text, limit=4) == "Z 1\n"
    with pytest.raises(FileFormatError, match="limit of 3 bytes"):
        load("Z 1\n", read_text, limit=3)
    with pytest.raises(FileFormatError, match="limit of 10,000,000 lines"):
        load("\n" * 10_000_001)


def test_a_file_descriptor_is_not_a_path():
    with pytest.raises(TypeError, match="string or a Path"):
        load_hamiltonian(0)


def test_an_error_can_return_from_a_worker_process():
    assert str(pickle.loads(pickle.dumps(FileFormatError("h.txt", 3, "why")))) == "h.txt, line 3: why"


@given(st.complex_numbers(allow_nan=False, allow_infinity=False))
def test_numbers_as_python_prints_them(value):
    assert parse_complex(repr(value)) == value


@pytest.mark.parametrize(
    ("name", "qubits", "terms"), [("H2", 4, 15), ("H2 6-31G", 8, 185), ("LiH", 12, 631), ("NH3", 16, 3057)]
)
def test_benchmark_files(benchmark_file, name, qubits, terms):
    hamiltonian = benchmark_file(name, "bk")
    assert (hamiltonian.num_qubits, len(hamiltonian.to_dict())) == (qubits, terms)
