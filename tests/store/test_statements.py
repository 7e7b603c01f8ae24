"""The named statements in the files of `sql/`."""

import re

import pytest

from pysso.store import resources
from pysso.store.resources import folder_statements, statement, statement_names, without_comments


def statements_of(files, tmp_path, monkeypatch):
    (folder := tmp_path / "sql" / "stage").mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    monkeypatch.setattr(resources, "ROOT", tmp_path)
    return folder_statements.__wrapped__("stage")


def test_a_file_holds_named_statements_or_is_one(tmp_path, monkeypatch):
    grouped = "-- Top.\n\n-- name: stage/a\n-- One.\nSELECT 1\n-- Within.\n+ 1;\n\n-- name: stage/deep/b\nSELECT 2;\n"
    assert statements_of({"many.sql": grouped, "c.sql": "-- Three.\nSELECT 3\n"}, tmp_path, monkeypatch) == {
        "stage/a": ("SELECT 1\n-- Within.\n+ 1;", "-- One.\n", "-- Top.\n\n"),
        "stage/deep/b": ("SELECT 2;", "", "-- Top.\n\n"),
        "stage/c": ("SELECT 3", "-- Three.\n", ""),
    }


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"x.sql": "-- name: stage/a\nSELECT 1;\n-- name: stage/a\nSELECT 2;\n"}, "already a statement named stage/a"),
        ({"a.sql": "SELECT 1;\n", "x.sql": "-- name: stage/a\nSELECT 2;\n"}, "already a statement named stage/a"),
        ({"x.sql": "-- name: other/a\nSELECT 1;\n"}, "must begin with stage/"),
    ],
)
def test_a_name_that_is_repeated_or_in_the_wrong_folder_is_refused(files, message, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=message):
        statements_of(files, tmp_path, monkeypatch)


def test_a_statement_is_found_by_name_without_its_description():
    assert statement("fit/cluster_fits") == (
        "INSERT INTO cluster_fits BY NAME SELECT * FROM new_cluster_fits ORDER BY bin_id, cluster_id;"
    )
    assert statement("store/all_settings") == "SELECT key, value FROM settings;"
    assert statement("label/no_truth_labels") == "DELETE FROM truth_labels;"


def test_every_statement_in_a_group_is_described_with_its_parameters():
    faults = []
    for name in statement_names():
        sql, description, header = folder_statements(name.partition("/")[0])[name]
        if header:
            described, used = (
                set(re.findall(r"\$\w+", text)) for text in (header + description, without_comments(sql))
            )
            faults += [f"{name} does not describe {parameter}" for parameter in used - described]
            faults += [f"{name} has no description"] * (not description)
            faults += [f"{name} has SQL above its name"] * bool(without_comments(header).strip())
    assert faults == []
