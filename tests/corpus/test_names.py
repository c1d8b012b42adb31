import random

import pytest

from tiedstate.corpus.names import safe_file_name


@pytest.mark.parametrize("id", ["1088-134315-0000", "café (take 2), [a]", "a.b"])
def test_an_ordinary_id_is_its_own_name(id):
    assert safe_file_name(id) == id


def test_any_ids_get_distinct_files_inside_the_folder(tmp_path):
    chance = random.Random(0)
    ids = {"".join(chance.choices("./\\%2Fa \0\n", k=chance.randint(0, 4))) for _ in range(1500)}
    ids |= {"../x", "/x", "a/01", "a%2F01", "a_01", "é" * 300, "é" * 301, "\udc80"}
    for id in ids:
        (tmp_path / f"{safe_file_name(id)}.TextGrid").touch()
    assert len([path for path in tmp_path.iterdir() if not path.name.startswith(".")]) == len(ids)


def test_the_device_names_of_windows_are_avoided():
    assert safe_file_name("aux") == "%61ux"
