"""Stata, SPSS, old Excel, R, HXL, GraphML, Parquet, Arrow and Polars give the data that a plain table gives."""

import csv
import datetime
import gzip
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlwt
from line_lists import assert_same, line_list
from numpy.testing import assert_array_equal

from pals_pyro import ContactData, PalsError, PalsWarning
from pals_pyro._io import limits
from pals_pyro._io.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")
PEOPLE, CONTACTS = line_list()
WARDS = {1: "East", 2: "North", 3: "South"}


def read(people=PEOPLE, contacts=CONTACTS, **options):
    return ContactData.from_tables(people, contacts, "infected", **options)


def write_labelled(path, frame, labels, **options):
    write = pyreadstat.write_dta if path.suffix == ".dta" else pyreadstat.write_sav
    write(frame, path, variable_value_labels=labels, **options)
    return path


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.dta", {}), ("a.dta", {"version": 12}), ("a.sav", {}), ("a.zsav", {"compress": True})],
)
def test_labels_are_read_in_place_of_codes(tmp_path, name, options):
    people, contacts = line_list(numbered=True)
    coded = people.assign(
        age=people["age"].mask(people.index == 3, 999),
        ward=people["ward"].map({name: code for code, name in WARDS.items()}),
        cough=people["cough"].map({"yes": 1, "no": 2}),
        infected=people["infected"].map({"yes": 2, "no": 1}).mask(people.index == 5, 9),
    )
    labels = {
        "age": {999: "Not recorded", 1: "1 or under"},
        "ward": WARDS,
        "cough": {1: "Yes", 2: "No"},
        "infected": {1: "Negative", 2: "Positive", 9: "Unknown"},
    }
    path = write_labelled(tmp_path / name, coded, labels, **options)
    plain = people.assign(
        age=people["age"].mask(people.index == 3), infected=people["infected"].mask(people.index == 5)
    )
    assert_same(read(path, write_labelled(tmp_path / f"c{name}", contacts, {})), read(plain, contacts))
    (packed := tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
    for code in ("ward=3", "south"):
        assert_same(read(packed, contacts, missing=code), read(plain.replace("South", None), contacts))


def test_the_missing_codes_of_each_program_are_unknown_and_dates_are_dates(tmp_path):
    frame = pd.DataFrame(
        {"x": [1.5, "a", 2.0], "seen": [datetime.date(2024, 1, 31), None, datetime.date(2024, 2, 1)]}
    )
    stata = write_labelled(tmp_path / "a.dta", frame, {}, missing_user_values={"x": ["a"]})
    spss = write_labelled(
        tmp_path / "a.sav", frame.assign(x=[1.5, 98, 2]), {}, missing_ranges={"x": [{"lo": 97, "hi": 99}]}
    )
    for table in map(read_table, (stata, spss)):
        assert_array_equal(table.numbers("x"), [1.5, np.nan, 2])
        assert table.dates("seen").astype("datetime64[D]").tolist() == frame["seen"].tolist()


def test_a_stata_file_written_by_another_library(tmp_path):
    PEOPLE.astype({"ward": "category", "infected": "category"}).to_stata(
        tmp_path / "a.dta", write_index=False
    )
    assert_same(read(tmp_path / "a.dta"), read())


def test_an_outcome_with_other_labels_is_read_by_its_0_and_1(tmp_path):
    coded = PEOPLE.assign(infected=1 * (PEOPLE["infected"] == "yes"))
    data = read(write_labelled(tmp_path / "a.dta", coded, {"infected": {0: "Control", 1: "Case"}}))
    assert_same(data, read())
    assert "'Case' counts as yes" in data.notes[0]
    path = write_labelled(
        tmp_path / "b.dta",
        coded.assign(infected=2 - coded["infected"]),
        {"infected": {2: "Control", 1: "Case"}},
    )
    with pytest.raises(PalsError, match="neither yes nor no: 'Control'"):
        read(path)
    assert_same(read(path, no="Control"), read())
    backwards = write_labelled(tmp_path / "c.dta", coded, {"infected": {0: "Positive", 1: "Healthy"}})
    with pytest.raises(PalsError, match="neither yes nor no: 'Healthy'"):
        read(backwards)


@pytest.mark.parametrize("name", ["a.dta", "a.sav"])
def test_a_damaged_or_huge_labelled_file_is_named(tmp_path, monkeypatch, name):
    whole = write_labelled(path := tmp_path / name, PEOPLE, {}).read_bytes()
    for size in (20, len(whole) // 2, len(whole) - 200):
        path.write_bytes(whole[:size])
        with pytest.raises(PalsError, match=rf"{name} is not a readable (Stata|SPSS) file"):
            read_table(path, encoding="cp1252" if size == 20 else None)
    path.write_bytes(whole)
    monkeypatch.setattr(limits, "ROWS", 39)
    with pytest.raises(PalsError, match="limit of 39 rows"):
        read_table(path)


def test_an_old_workbook_keeps_what_a_new_one_does(tmp_path):
    book, when = xlwt.Workbook(), datetime.datetime(2024, 2, 3, 14, 30)
    book.add_sheet("Notes").write(0, 0, "Read me")
    sheet = book.add_sheet("Data")
    sheet.write(0, 0, "Line list")
    for k, name in enumerate(["id", "ward", "ill", "seen", "dose", "wait"]):
        sheet.write(1, k, name)
    for row, column, value, shown in [
        *[(2, 0, 7, "000"), (3, 0, "José", "General"), (2, 2, True, "General"), (3, 2, False, "General")],
        *[
            (2, 3, when, "dd/mm/yyyy hh:mm"),
            (2, 4, 1.234, "General"),
            (2, 5, 1 / 16, "h:mm"),
            (3, 5, 1.25, "[h]:mm"),
        ],
    ]:
        sheet.write(row, column, value, xlwt.easyxf(num_format_str=shown))
    sheet.write_merge(2, 3, 1, 1, "A")
    sheet.row(3).set_cell_error(4, "#REF!")
    book.save(tmp_path / "old.xls")
    table = read_table(tmp_path / "old.xls", expect=["id"], decimal="comma")
    assert (list(table.ids("id")), list(table.text("ward")), list(table.rows)) == (
        ["007", "José"],
        ["A", "A"],
        [3, 4],
    )
    assert (list(table.states("ill")), table.dates("seen").tolist()) == ([1, 0], [when, None])
    assert list(table.lengths("wait")) == [5400, 108_000]
    with pytest.warns(PalsWarning, match="row 4: column 'dose' has spreadsheet errors: '#REF!'"):
        assert_array_equal(table.numbers("dose"), [1.234, np.nan])


@pytest.mark.parametrize("name", ["a.xls", "a.xlsx"])
def test_an_impossible_date_in_a_workbook_is_neither_blank_nor_fatal(tmp_path, name):
    old, new = xlwt.Workbook(), openpyxl.Workbook()
    sheet = old.add_sheet("Data")
    for row, value in enumerate(["seen", 45_235, 77_777_777]):
        sheet.write(row, 0, value, xlwt.easyxf(num_format_str="dd/mm/yyyy"))
        new.active.cell(row + 1, 1, value).number_format = "dd/mm/yyyy"
    (old if name == "a.xls" else new).save(tmp_path / name)
    table = read_table(tmp_path / name)
    assert list(table.text("seen")) == ["2023-11-05", "77777777"]
    with pytest.raises(PalsError, match=r"row 3: column 'seen' is not a date.*77777777"):
        table.dates("seen")


@pytest.mark.parametrize(
    ("kind", "day", "bad"),
    [
        (pa.date32(), 1, 2**31 - 1),
        (pa.date32(), 1, -800_000),
        (pa.timestamp("ms"), 86_400_000, 2**62),
        (pa.timestamp("us", "UTC"), 86_400_000_000, 1 - 2**63),
    ],
)
def test_an_impossible_date_in_parquet_or_arrow_is_neither_blank_nor_fatal(tmp_path, kind, day, bad):
    arrow = pa.table({"seen": pa.array([19_666 * day, None, bad], kind)})
    arrow = arrow.replace_schema_metadata(pa.Table.from_pandas(arrow[:1].to_pandas()).schema.metadata)
    pq.write_table(arrow, tmp_path / "a.parquet")
    for table, row in ((read_table(tmp_path / "a.parquet"), 3), (read_table(arrow), 2)):
        assert table.take(slice(2)).dates("seen").tolist() == [datetime.datetime(2023, 11, 5), None]
        with pytest.raises(PalsError, match=f"row {row}: column 'seen' is not a date.*{bad}"):
            table.dates("seen")


def test_a_far_timestamp_from_spark_does_not_wrap_round(tmp_path):
    far = pa.table({"left": [datetime.datetime(9999, 12, 31)]})
    pq.write_table(far, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert read_table(tmp_path / "a.parquet").text("left")[0] == "9999-12-31 00:00:00"


@pytest.mark.parametrize(
    ("sign", "kind"),
    [
        ("content.xml", "OpenDocument.*Save it as xlsx or CSV"),
        ("xl/workbook.bin", "xlsb"),
        ("Index/Document.iwa", "Numbers"),
        (b'<?xml version="1.0"?>\n<office:document>', "OpenDocument"),
        (gzip.compress(b"X\n\0\0\0\3\0\4", mtime=0), "R data file.*write.csv"),
        (gzip.compress(b"RDX3\nX\n", mtime=0), "R data file"),
        (b"\0\1\0\0Standard Jet DB\0", "Access"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, sign, kind):
    if isinstance(sign, bytes):
        (tmp_path / "a").write_bytes(sign)
    else:
        with zipfile.ZipFile(tmp_path / "a", "w") as archive:
            archive.writestr(sign, "")
    with pytest.raises(PalsError, match=kind):
        read_table(tmp_path / "a")


def test_lengths_of_time_in_a_workbook_and_as_text(tmp_path):
    book = openpyxl.Workbook()
    for cell in [
        "wait",
        datetime.timedelta(hours=26),
        datetime.time(0, 20),
        1.25,
        0,
        "1:30",
        "45 min",
        "2d 1h",
    ]:
        book.active.append([cell])
    book.active["A4"].number_format = "h:mm"
    book.save(tmp_path / "a.xlsx")
    assert list(read_table(tmp_path / "a.xlsx").lengths("wait") / 60) == [1560, 20, 1800, 0, 90, 45, 2940]
    with pytest.raises(PalsError, match=r"row 1: .*not a length of time like the others: '20'"):
        read_table(pd.DataFrame({"wait": ["1:30", "20"]})).lengths("wait")
    assert list(read_table(pd.DataFrame({"wait": ["0", "1,5"]})).lengths("wait")) == [0, 1.5]


@pytest.mark.parametrize(
    ("sep", "quoting"), [(" ", csv.QUOTE_NONNUMERIC), (",", csv.QUOTE_NONNUMERIC), ("\t", csv.QUOTE_NONE)]
)
def test_write_table_from_r(tmp_path, sep, quoting):
    people = PEOPLE.assign(infected=PEOPLE["infected"].mask(PEOPLE.index == 2))
    people.rename(index=str).to_csv(
        path := tmp_path / "a.txt", sep=sep, quoting=quoting, index_label=False, na_rep="NA"
    )
    assert_same(read(path), read(people))
    assert list(read_table(path).rows[:2]) == [2, 3]


def test_a_comma_without_quotes_in_every_row_is_not_taken_for_row_names(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,bmi\n1,22,5\n2,31,0\n")
    with pytest.raises(PalsError, match="row 2: 3 cells"):
        read_table(path, expect=["id"])


def test_a_row_of_hxl_tags_is_skipped_and_ids_with_a_hash_are_not(tmp_path):
    def tagged(table, *tags):
        return pd.concat([pd.DataFrame([tags], columns=table.columns), table], ignore_index=True)

    people = tagged(PEOPLE, "#indicator+id", "#age +years", "#loc+name", None, "#affected")
    people.to_csv(tmp_path / "a.csv", index=False)
    for source in (people, tmp_path / "a.csv"):
        assert_same(data := read(source, tagged(CONTACTS, "#contact+from", "#contact+to")), read())
        assert sum("HXL" in note for note in data.notes) == 2
    assert read(PEOPLE.assign(id="#" + PEOPLE["id"]), "#" + CONTACTS).n_contacts == 2 * len(CONTACTS)


def test_graphml_with_one_name_under_several_keys(tmp_path):
    people = PEOPLE.astype(object)
    people.loc[0, "age"], people.loc[1, "infected"], people.loc[2, "infected"] = 0.5, np.nan, True
    graph = nx.Graph()
    graph.add_nodes_from(people.set_index("id").to_dict("index").items())
    graph.add_edges_from((*pair, {"t": [2, 0.5][k % 2]}) for k, pair in enumerate(CONTACTS.to_numpy()))
    nx.write_graphml(graph, path := tmp_path / "a.graphml")
    data = read(path, path, contact_time="t", features=["age", "ward", "cough"])
    assert_same(data, read(people))
    assert set(data.contact_time) == {2, 0.5}


def test_graphml_whose_ids_are_an_attribute_as_igraph_writes_it(tmp_path):
    graph = nx.Graph()
    graph.add_nodes_from(PEOPLE.set_index("id").to_dict("index").items())
    graph.add_edges_from(CONTACTS.to_numpy())
    graph = nx.relabel_nodes(nx.convert_node_labels_to_integers(graph, label_attribute="name"), "n{}".format)
    nx.write_graphml(graph, path := tmp_path / "a.graphml")
    assert_same(read(path, path, id="name", features=["age", "ward", "cough"]), read())
    assert_same(read(PEOPLE, path), read())
    assert read(path, path).ids[0] == "n0"


def test_binary_columns_in_parquet_are_text_or_hexadecimal(tmp_path):
    hashes = [bytes([255, k]) for k in range(len(PEOPLE))]
    table = pa.Table.from_pandas(PEOPLE.assign(id=PEOPLE["id"].str.encode("utf-8"), hash=hashes))
    pq.write_table(table.append_column("key", pa.array(hashes, pa.binary(2))), tmp_path / "a.parquet")
    assert_same(data := read(tmp_path / "a.parquet"), read())
    assert (data.extra["hash"][1], data.extra["key"][1]) == ("ff01", "ff01")


def test_arrow_tables():
    assert_same(read(pa.Table.from_pandas(PEOPLE), pa.RecordBatch.from_pandas(CONTACTS)), read())
    with pytest.raises(PalsError, match=r"pandas, Polars or Arrow table, not numpy\.ndarray"):
        read(PEOPLE.to_numpy())


def test_polars_frames():
    pl = pytest.importorskip("polars")
    people = pl.from_pandas(PEOPLE).with_columns(
        pl.col("ward").cast(pl.Categorical), long=2**60 + pl.col("age")
    )
    data = read(
        people.with_columns(long=pl.when(pl.col("age") > 9).then("long")),
        pl.from_pandas(CONTACTS).lazy(),
        features=["age", "ward", "cough"],
    )
    assert_same(data, read())
    assert data.extra["long"][0] == 2**60 + PEOPLE["age"][0]
    assert list(ContactData.from_arrays(people.select("age", "ward"), data.contacts).features) == [
        "age",
        "ward",
    ]
