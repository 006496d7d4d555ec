"""Files as people save them give the same table as a clean one, or a message that names the cause."""

import datetime
import gzip
import io
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from pals_pyro import PalsError, PalsWarning
from pals_pyro._io.tables import read_table

CLEAN = "id,age,infected\nJosé,34.5,yes\n007,51,no\nWard 3 bed 2,,\n"
SEMICOLONS = CLEAN.replace(",", ";")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "people.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def assert_clean(table):
    assert list(table.ids("id")) == ["José", "007", "Ward 3 bed 2"]
    assert_array_equal(table.numbers("age"), [34.5, 51, np.nan])
    assert_array_equal(table.states("infected"), [1, 0, np.nan])


SAVED = {
    "clean": CLEAN,
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ", " ,")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n  \n")},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "split accents": unicodedata.normalize("NFD", CLEAN),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "decimal comma": SEMICOLONS.replace(".", ","),
    "quoted decimal comma": CLEAN.replace("34.5", '"34,5"'),
    "no last line end": CLEAN.strip(),
    "title": "Line list, ward 3\n\n" + CLEAN,
    "padded title": "Line list;;\n;;\n" + SEMICOLONS + ";;\n",
    "separator line": "sep=;\n" + SEMICOLONS,
    "header case": CLEAN.replace("id,age", " ID ,Age"),
    "markdown": f"```csv\n{CLEAN}```\n",
    "pandas index": ",id,age,infected\n0,José,34.5,yes\n1,007,51,no\n2,Ward 3 bed 2,,\n",
    "spaces": 'id age   infected\nJosé 34.5 yes\n007\t51 no\n"Ward 3 bed 2" NA NA\n',
}


@pytest.mark.parametrize("expect", [(), ("id", "infected")])
@pytest.mark.parametrize("name", SAVED)
def test_ordinary_files_read_like_a_clean_one(read, name, expect):
    assert_clean(read(SAVED[name], expect=expect))


def test_expected_names_find_the_header_below_full_rows(read):
    table = read("Exported,by,ward 3\nid,of export,12\n" + CLEAN, expect=["id", "infected"])
    assert_clean(table)
    assert list(table.rows) == [4, 5, 6]
    assert "skipped rows 1, 2" in table.notes[0]


def test_a_western_code_page_is_read_aloud_and_others_are_asked_for(read):
    with pytest.warns(PalsWarning, match="line 2: 'José'.*Windows-1252"):
        assert_clean(read(CLEAN.encode("cp1252")))
    russian = CLEAN.replace("José", "Мария").encode("cp1251")
    with pytest.raises(PalsError, match=r"line 2.*--encoding"):
        read(russian)
    assert read(russian, encoding="cp1251").ids("id")[0] == "Мария"
    assert_clean(read(CLEAN, encoding="cp1251"))  # the option covers all of a command's files


def test_totals_are_left_out_but_a_category_called_total_stays(read):
    with pytest.warns(PalsWarning, match="row 5 looks like a row of totals"):
        assert_clean(read(CLEAN + "Total,85.5,1\n"))
    assert len(read("knee,id\ntotal,1\npartial,2\ntotal,3\n")) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (CLEAN + "Lee, Kim,8,no\n", "row 5: 4 cells"),
        (CLEAN + "Lee, Kim,8,\n", "row 5: 4 cells"),
        (CLEAN + "Kim,8", "row 5: 2 cells"),
        (CLEAN + '"Kim,8,no\nLee,9,no\n', "row 5: a quotation mark"),
        (CLEAN.encode() + b"Zo\xeb,1,no\n", "line 5: 'Zoë'"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "not a readable xls workbook.*password"),
        (b"PK\x03\x04" + bytes(100), "not a readable xlsx"),
        (b"PAR1" + bytes(100), "not a readable Parquet"),
        ("<html><table></table></html>", "not GraphML"),
        (bytes(range(1, 128)), "not a text table"),
    ],
)
def test_broken_files_are_named(read, content, message):
    with pytest.raises(PalsError, match=f"people.csv.*{message}"):
        read(content)


def test_wrong_names_get_the_nearest_match(read, tmp_path):
    with pytest.raises(PalsError, match=r"no column 'infectd'\. Did you mean 'infected'"):
        read(CLEAN).states("infectd")
    with pytest.raises(PalsError, match=r"Did you mean 'people\.csv'"):
        read_table(tmp_path / "peple.csv")
    table = read("id,age,age\n1,2,3\n")
    assert list(table.ids("id")) == ["1"]
    with pytest.raises(PalsError, match="2 columns named 'age'"):
        table.numbers("age")


@pytest.mark.parametrize("quote", ["", '"'])
def test_row_numbers_hold_across_blocks_and_blank_rows(read, quote):
    table = read("id,age\n\n" + f"{quote}patient 1234{quote},1\n" * 80_000 + "\nlast,old\n")
    assert len(table) == 80_001
    with pytest.raises(PalsError, match="row 80004: column 'age' is not a number: 'old'"):
        table.numbers("age")


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_workbook_cells_keep_their_meaning(tmp_path):
    path, when = tmp_path / "study.xlsx", datetime.datetime(2024, 2, 3, 14, 30)
    rows = [
        ["Line list"],
        ["id", "age", "infected", "seen", "ward", "dose"],
        ["José", 34.5, True, when, "A", 1.234],
        [7, "51", False, "2024-02-04", None, 2.345],
        ["Ward 3 bed 2"],
    ]
    book = save_workbook(path, Notes=[["Read me"]], Data=rows)
    book["Data"]["A4"].number_format = "000"
    book["Data"].merge_cells("E3:E4")
    book.save(path)
    table = read_table(path, expect=["id"], decimal="comma")
    assert_clean(table)
    assert list(table.rows) == [3, 4, 5]
    assert table.dates("seen").tolist() == [when, datetime.datetime(2024, 2, 4), None]
    assert list(table.text("ward")) == ["A", "A", ""]
    assert_array_equal(table.numbers("dose"), [1.234, 2.345, np.nan])


@pytest.mark.parametrize(("good", "bad"), [("José".encode(), b"Jos\xff\xff"), (b'"columns"', b'"col"mns"')])
def test_a_parquet_file_damaged_inside_is_named(read, good, bad):
    table = pa.Table.from_pandas(pd.DataFrame({"id": ["José"]}))
    content = io.BytesIO()
    with pq.ParquetWriter(content, table.schema, compression="none", store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(table.schema.metadata)
    with pytest.raises(PalsError, match="not a readable Parquet"):
        read(content.getvalue().replace(good, bad))


def test_a_choice_of_sheets_is_left_to_the_user(tmp_path):
    path = tmp_path / "study.xlsx"
    save_workbook(path, North=[["id"], [1]], South=[["id"], [2]], Sums=[["n"], ["=1+1"]])
    with pytest.raises(PalsError, match=r"several sheets.*'North', 'South'"):
        read_table(path, expect=["id"])
    assert list(read_table(f"{path}#south").ids("id")) == ["2"]
    with pytest.raises(PalsError, match="Did you mean 'North'"):
        read_table(f"{path}#Nort")
    with pytest.raises(PalsError, match="cell A2: the formula has no saved value"):
        read_table(f"{path}#Sums")


def test_parquet_keeps_long_ids_beside_blanks_and_a_named_index(tmp_path):
    frame = pd.DataFrame({"id": ["José", "007", "Ward 3 bed 2"], "age": [34.5, 51, None]}).assign(
        infected=[True, False, None], partner=pd.array([2**60 + 1, None, 3]), codes=[[1], [], [2, 3]]
    )
    frame.set_index("id").to_parquet(tmp_path / "people.parquet")
    table = read_table(tmp_path / "people.parquet")
    assert_clean(table)
    assert list(table.ids("partner", allow_blank=True)) == [str(2**60 + 1), "", "3"]


GRAPH = """<?xml version="1.0" encoding="{codec}"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="a" for="node" attr.name="age"><default>40</default></key>
<graph edgedefault="directed">
<node id="病人"><data key="a">1.234</data></node><node id="007"/>
<edge source="007" target="病人"/>{more}
</graph></graphml>"""


@pytest.mark.parametrize("codec", ["utf-8", "utf-16", "gbk"])
def test_graphml_gives_nodes_and_edges(read, codec):
    content = GRAPH.format(codec=codec, more="").encode(codec)
    nodes, edges = read(content, decimal="comma"), read(content, label="contacts")
    assert list(nodes.ids("id")) == ["病人", "007"]
    assert list(nodes.numbers("age")) == [1.234, 40]
    assert (edges.ids("source")[0], edges.ids("target")[0], edges.directed) == ("007", "病人", True)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('<edge source="007" target="病人" directed="false"/>', "mixes directed and undirected"),
        ("<hyperedge/>", "line 6.*hyperedges"),
        ("<node", "not valid GraphML"),
    ],
)
def test_graphml_that_is_not_a_plain_graph_is_refused(read, more, message):
    with pytest.raises(PalsError, match=message):
        read(GRAPH.format(codec="utf-8", more=more))
