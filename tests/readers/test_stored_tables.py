"""ARFF, Parquet, MATLAB 7.3 and Octave files, and what a data file states about itself."""

import io
import struct
import sys
import zlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import io as scipy_io, sparse

from emulator import limits, problems
from emulator.errors import InputError
from emulator.readers import files, read_dataset, read_topology

X = np.array([[0, 1.5], [3, 0], [5, 6]])
ARFF = """% Made up
@RELATION two words

@ATTRIBUTE\t'size, cm'\tREAL [0, 9]
@attribute count integer  % not always whole
@attribute seen date "yyyy-MM-dd"
@attribute remark string
@attribute class{'not ill', ill}
@data
0, 1.5, 2020-01-01, 'a, b', 'not ill'
% a comment
{0 3, 2 2020-01-02, 3 c, 4 ill}
5,6,?,"é",ill
"""


def test_arff(file):
    data = read_dataset(file(ARFF), text="drop")
    assert_array_equal(data.features, X)
    assert (data.columns, data.targets.tolist()) == (["size, cm", "count"], [-1, 1, 1])
    for wrong in ("5,6,?,ill", "5,x,?,a,ill", "5,6,?,a,well"):
        with pytest.raises(InputError, match=r"ARFF.*line 14"):
            read_dataset(file(ARFF + wrong), text="drop")


def test_a_declared_nominal_is_no_number(file):
    path = file(
        "@relation r\n@attribute size real\n@attribute make {1,3,2}\n@attribute y real\n"
        "@data\n10,1,5\n20,3,6\n30,2,7\n"
    )
    data = read_dataset(path, text="one-hot")
    assert data.columns == ["size", "make=1", "make=2", "make=3"]
    assert data.features.tolist() == [[10, 1, 0, 0], [20, 0, 0, 1], [30, 0, 1, 0]]
    assert read_dataset(path, text="drop").columns == ["size"]
    assert read_dataset(path, target="make").targets.tolist() == [1, 3, 2]
    with pytest.raises(InputError, match=r"'make' is declared to hold categories.*one-hot"):
        read_dataset(path)


def test_arff_is_refused_if_scikit_learn_drops_its_reader(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.externals._arff", None)
    with pytest.raises(InputError, match=r"no reader of ARFF.*CSV"):
        read_dataset(file(ARFF))


def test_repeated_text_in_parquet_counts_at_its_unpacked_size(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"note": ["x" * 1000] * 100, "a": 0, "y": 0}).to_parquet(tmp_path / "table")
    monkeypatch.setattr(files, "MAX_BYTES", 50_000)
    with pytest.raises(InputError, match="when unpacked, the limit"):
        read_dataset(tmp_path / "table", text="drop")


def test_parquet(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    path = tmp_path / "table"
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": pd.Categorical(["no", "yes", "yes"])})
    frame.set_index("a").to_parquet(path)
    assert_array_equal(np.column_stack(read_dataset(path)), np.column_stack([X, [-1, 1, 1]]))
    pd.DataFrame({"to": [2, 1], "from": [1, 2], "loss": [0.5, None]}).to_parquet(path)
    assert list(read_topology(path).edges(data=True)) == [(1, 2, {"loss": 0.5}), (2, 1, {})]
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"\[parquet\]"):
        read_dataset(path)


@pytest.fixture
def matlab(tmp_path):
    """Write a file as MATLAB's save -v7.3 lays it out: HDF5 behind a header, arrays transposed."""
    h5py = pytest.importorskip("h5py")

    def put(group, name, value):
        if sparse.issparse(value):
            item, value = group.create_group(name), sparse.csc_array(value)
            is_complex = np.iscomplexobj(value.data)
            numbers = value.data.view([("real", "f8"), ("imag", "f8")] if is_complex else "f8")
            item.update(data=numbers, ir=value.indices, jc=value.indptr)
            item.attrs["MATLAB_sparse"], kind = value.shape[0], "double"
        elif isinstance(value, str):
            item, kind = (
                group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"),
                "char",
            )
        elif isinstance(value, list):
            cells = [put(group.require_group("#refs#"), text, text).ref for text in value]
            item, kind = group.create_dataset(name, data=[cells], dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, dict):
            item, kind = group.create_dataset(name, **value), "double"
        else:
            item, kind = group.create_dataset(name, data=value.T, compression="gzip"), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    def write(**variables):
        with h5py.File(path := tmp_path / "saved.mat", "w", userblock_size=512) as file:
            for name, value in variables.items():
                put(file, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
        return path

    return write


def test_matlab_7_3(matlab):
    data = read_dataset(matlab(X=X, y=np.array([[7], [8], [9]]), about="a test"))
    assert_array_equal(np.column_stack(data), np.column_stack([X, [7, 8, 9]]))
    ring = sparse.csr_array(np.roll(np.eye(3), 1, axis=1))
    graph = read_topology(matlab(A=ring, names=["a", "bb", "c"]))
    assert set(graph.edges) == {("a", "bb"), ("bb", "c"), ("c", "a")}


def test_a_variable_that_is_not_read_is_named_and_spares_the_others(matlab):
    odd = sparse.csr_array(1j * np.eye(3))
    data = read_dataset(matlab(X=X, y=np.array([[7], [8], [9]]), Z=odd))
    assert_array_equal(np.column_stack(data), np.column_stack([X, [7, 8, 9]]))
    assert "'Z' (of a type that is not read)" in data.notes[0]
    with pytest.raises(InputError, match="The type of 'y' is not read"):
        read_dataset(matlab(X=X, y=odd))


def test_matlab_7_3_counts_numbers_before_it_reads_them(matlab, monkeypatch):
    monkeypatch.setattr(limits, "MAX_NUMBERS", 99)
    with pytest.raises(InputError, match="numbers in an array, the limit"):
        read_dataset(matlab(X={"shape": (10, 10), "dtype": "u1"}))


def test_each_cell_of_a_cell_array_is_one_agents_rows(tmp_path):
    parts = {"X": [X[:2], X], "Y": [np.array([[1.0], [2]]), np.array([[3.0], [4], [5]])]}
    cells = {name: np.fromiter(arrays, object) for name, arrays in parts.items()}
    scipy_io.savemat(path := tmp_path / "cells.mat", cells)
    data = read_dataset(path)
    assert_array_equal(data.features, np.vstack(parts["X"]))
    assert data.groups.tolist() == ["cell 1"] * 2 + ["cell 2"] * 3
    objectives = problems.regression(2, data=path).ordered([0, 1])
    assert [one.smooth.b.tolist() for one in objectives] == [[1, 2], [3, 4, 5]]


def test_octave_overstates_the_size_of_a_few_characters(file):
    scipy_io.savemat(stream := io.BytesIO(), {"X": X})
    flags, shape = struct.pack("<4I", 6, 8, 4, 1), struct.pack("<4I", 5, 8, 3, 1)
    parts = flags + shape + b"\1\0\1\0y\0\0\0" + b"\x10\0\3\0abb\0"
    packed = zlib.compress(struct.pack("<2I", 14, len(parts) + 4) + parts)
    path = file(stream.getvalue() + struct.pack("<2I", 15, len(packed)) + packed)
    assert scipy_io.loadmat(path)["y"].tolist() == ["a", "b", "b"]
    assert read_dataset(path).targets.tolist() == [-1, 1, 1]


def test_matlab_7_3_reads_nothing_huge_and_no_other_file(matlab, file):
    with pytest.raises(InputError, match="when unpacked"):
        read_dataset(matlab(X={"shape": (files.MAX_BYTES, 2), "dtype": "f8", "chunks": True}))
    external = [(str(file(bytes(32))), 0, 32)]
    with pytest.raises(InputError, match="another file"):
        read_dataset(matlab(X={"shape": (2, 2), "dtype": "f8", "external": external}))


OCTAVE = """# Created by Octave 9.1.0
# name: train
# type: matrix
# rows: 3
# columns: 2
 0 1.5
 3 0
 5 6


# name: links
# type: sparse matrix
# nnz: 1
# rows: 2
# columns: 2
2 1 7


# name: codes
# type: int32 matrix
# ndims: 2
 2 3
  1
  2
  3
  4
  5
  6
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_octave_variables_are_kept_apart(file, encoding):
    path = file(OCTAVE.encode(encoding))
    with pytest.raises(InputError, match=r"`variable`.*'train' \(3 × 2\)"):
        read_dataset(path)
    assert_array_equal(np.column_stack(read_dataset(path, variable="train")), X)
    assert np.column_stack(read_dataset(path, variable="codes")).tolist() == [[1, 3, 5], [2, 4, 6]]
    assert list(read_topology(path).edges) == [(1, 0)]
    with pytest.raises(InputError, match=r"'train'.*complete"):
        read_dataset(file(OCTAVE.replace(" 5 6\n", "")), variable="train")


WORD = "# name: <cell-element>\n# type: sq_string\n# elements: 1\n# length: 3\n{}\n\n\n"


@pytest.mark.parametrize(
    ("block", "targets"),
    [
        ("double_range\n# base, limit, increment\n10 30 10\n", [10, 20, 30]),
        (
            "cell\n# rows: 3\n# columns: 1\n" + "".join(map(WORD.format, ["cat", "dog", "cat"])),
            [-1, 1, -1],
        ),
    ],
)
def test_octave_targets_in_a_range_or_in_cells(file, block, targets):
    features = OCTAVE[: OCTAVE.index("# name: links")]
    data = read_dataset(file(f"{features}# name: y\n# type: {block}"))
    assert_array_equal(np.column_stack(data), np.column_stack([X, targets]))


def test_libsvm_indices_start_where_the_file_or_the_user_says(file):
    rows = "1 1:7\n-1 2:5\n"
    for text, options in (
        ("# Column indices are zero-based\n" + rows, {}),
        (rows, {"zero_based": True}),
        ("2 3 2\n" + rows, {"zero_based": True}),
    ):
        features = read_dataset(file(text), **options).features
        assert features.toarray().tolist() == [[0, 7, 0], [0, 0, 5]]
    with pytest.raises(InputError, match=r"line 1.*`zero_based`"):
        read_dataset(file("1 0:7\n"), zero_based=False)


@pytest.mark.parametrize("rows", ["1 1:7 3:1\n-1 2:5\n1 1:1\n", "7 0 1 1\n0 5 0 -1\n1 0 0 1\n"])
def test_a_count_of_rows_is_checked(file, rows):
    assert read_dataset(file("3 3\n" + rows)).features.shape == (3, 3)
    with pytest.raises(InputError, match="complete"):
        read_dataset(file("4 3\n" + rows))
