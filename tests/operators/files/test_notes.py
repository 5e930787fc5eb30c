"""Whatever Python's CSV writer puts in a column of notes, the table reads as without it."""

import csv

import pytest

import shadowlab as sl
from shadowlab.backends.exchange.counts_file import read_counts

NOTES = [
    "first line\nsecond line",
    "see below\n\nYY,3.0,\n# not a comment",
    "&nbsp;",
    "a&#160;b",
    "one; two",
    'the "big" one, run #3',
    "https://example.org/a",
    "1,2-diol",
    "0.7 apart",
    "0.5 [X0 Z1]",
    "",
]


def write(path, rows, note, first, **dialect):
    with open(path, "w", newline="") as file:
        for row, cell in zip(rows, ["notes", note, note], strict=True):
            csv.writer(file, **dialect).writerow([cell, *row] if first else [*row, cell])
    return path


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_any_note(tmp_path, delimiter, first, quoting):
    terms = [["label", "coefficient"], ["ZZ", "0,5" if delimiter == ";" else "0.5"], ["XI", "-2"]]
    counts = [["basis", "outcome", "count"], ["ZZ", "01", "7"], ["XX", "11", "3"]]
    for note in NOTES:
        path = write(tmp_path / "h.csv", terms, note, first, delimiter=delimiter, quoting=quoting)
        assert sl.load_hamiltonian(path).to_dict() == {"ZZ": 0.5, "XI": -2.0}, note
        path = write(tmp_path / "c.csv", counts, note, first, delimiter=delimiter, quoting=quoting)
        assert [tally[:3] for tally in read_counts(path)] == [("ZZ", "01", 7), ("XX", "11", 3)], note


def test_errors_keep_their_lines(tmp_path):
    for rows, cause in [
        ('ZZ,1,"two\nlines"\nXQ,2,', "line 4: 'XQ' is not a label"),
        ('ZZ,1,"never closed\nXI,2,', "line 2: a quoted field is broken"),
        ("ZZ,1,one, two", "line 2: found 4 cells for 3 columns"),
    ]:
        (path := tmp_path / "h.csv").write_text("label,coefficient,notes\n" + rows)
        with pytest.raises(sl.FileFormatError, match=cause):
            sl.load_hamiltonian(path)


def test_a_comments_mark_in_a_first_column_of_notes(tmp_path):
    path = tmp_path / "h.csv"
    path.write_text("notes,label,coefficient\nrun #3,ZZ,0.5\n# a comment, really\nwow !,XI,-2 # large")
    assert sl.load_hamiltonian(path).to_dict() == {"ZZ": 0.5, "XI": -2.0}
    path.write_text("notes,label,coefficient\n#1,ZZ,0.5\n,XI,-2")
    with pytest.raises(sl.FileFormatError, match="line 2: this may be a comment or a term"):
        sl.load_hamiltonian(path)
    path.write_text(path.read_text().replace("#1", '"#1"'))
    assert sl.load_hamiltonian(path).to_dict() == {"ZZ": 0.5, "XI": -2.0}
