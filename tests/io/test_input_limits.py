"""Small files that unpack to huge tables are refused before they fill the memory."""

import gzip
import os
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

# The cap counts from what the interpreter and its libraries already hold.
READ_UNDER_A_CAP = """
import re, resource, sys
import openpyxl, pyarrow.parquet
from pals_pyro import PalsError
from pals_pyro._io.tables import read_table

cap = int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 + 300 * 2**20
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
for path in sys.argv[1:]:
    try:
        print(len(read_table(path)), "rows")
    except PalsError as error:
        print(error)
"""
ENTITIES = '<!DOCTYPE a [<!ENTITY e0 "ha">' + "".join(
    f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(9)
)


def repeated(head, block, times):
    return gzip.compress(head) + gzip.compress(block) * times


def workbook_with(path, blocks):
    openpyxl.Workbook().save(path)
    archive = zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("xl/sharedStrings.xml", "w") as part:
        part.writelines(blocks)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_every_limit_is_enforced_under_a_memory_cap(tmp_path):
    text = {
        "bytes.csv.gz": repeated(b"id\n", (b"x" * 1023 + b"\n") * 1024, 1100),
        "rows.csv.gz": repeated(b"id\n", b"1\n" * 10**6, 400),
        "line.csv.gz": repeated(b"id\n", b"x" * 10**6, 900),
        "cells.csv.gz": repeated(b"a," * 4999 + b"a\n", (b"1," * 4999 + b"1\n") * 100, 410),
        "columns.csv": b"a," * 400_000 + b"a\n",
        "size.graphml.gz": repeated(b"<graphml><graph>", b'<node id="1"/>' * 10**5, 500),
        "entities.graphml": f"{ENTITIES}]><graphml>&e9;</graphml>".encode(),
    }
    for name, content in text.items():
        (tmp_path / name).write_bytes(content)
    workbook_with(tmp_path / "size.xlsx", [b" " * 2**20] * 513)
    workbook_with(tmp_path / "entities.xlsx", [f"{ENTITIES}]><sst>&e9;</sst>".encode()])
    pq.write_table(pa.table({"id": pa.nulls(21 * 10**6, pa.int8())}), tmp_path / "rows.parquet")
    long_text = pa.DictionaryArray.from_arrays(np.zeros(10**5, dtype=np.int32), ["x" * 10**5])
    pq.write_table(pa.table({"id": long_text}), tmp_path / "text.parquet", store_schema=False)
    expected = {
        "bytes.csv.gz": "limit of 1,024 MB",
        "rows.csv.gz": "limit of 20,000,000 rows",
        "line.csv.gz": "limit of 1 MB",
        "cells.csv.gz": "limit of 200,000,000 cells",
        "columns.csv": "limit of 10,000 columns",
        "size.graphml.gz": "limit of 512 MB",
        "entities.graphml": "XML entities",
        "size.xlsx": "limit of 512 MB",
        "entities.xlsx": "XML entities",
        "rows.parquet": "limit of 20,000,000 rows",
        "text.parquet": "limit of 1,024 MB",
    }
    finished = subprocess.run(
        [sys.executable, "-c", READ_UNDER_A_CAP, *expected],
        cwd=tmp_path,
        env=os.environ | {"ARROW_DEFAULT_MEMORY_POOL": "system"},  # the default pool reserves a gigabyte
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0, finished.stderr
    for (name, limit), message in zip(expected.items(), finished.stdout.splitlines(), strict=True):
        assert message.startswith(name) and limit in message
