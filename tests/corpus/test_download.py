import dataclasses
import functools
import hashlib
import http.server
import io
import re
import tarfile
import threading

import pytest

from tests.corpus.recordings import summary, write_files
from tiedstate.base.errors import InputError
from tiedstate.cli.experiments import RECIPES_FOLDER
from tiedstate.corpus.download import SOURCES, download
from tiedstate.corpus.layouts import read_corpus

AN4 = {
    "an4/etc/an4_train.fileids": "a/b/one\n",
    "an4/etc/an4_train.transcription": "<s> YES </s> (one)\n",
    "an4/etc/an4_test.fileids": "a/b/one\n",
    "an4/etc/an4.dic": "YES Y EH S\n",
    "an4/etc/an4.ug.lm": "unigrams",
    "an4/wav/a/b/one.sph": "",
}


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Serves archives on loopback in place of a corpus's own, and gives their address."""
    site = tmp_path / "site"
    site.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def publish(name, *contents):
        archives = []
        for archive, files in zip(SOURCES[name].archives, contents, strict=True):
            with tarfile.open(site / archive.name, "w:gz") as tar:
                for member, text in files.items():
                    info = tarfile.TarInfo(member)
                    info.size = len(text)
                    tar.addfile(info, io.BytesIO(text.encode()))
            checksum = hashlib.new(archive.algorithm, (site / archive.name).read_bytes()).hexdigest()
            archives.append(dataclasses.replace(archive, checksum=checksum))
        address = f"http://127.0.0.1:{server.server_port}"
        source = dataclasses.replace(SOURCES[name], url=f"{address}/nowhere", archives=tuple(archives))
        monkeypatch.setitem(SOURCES, name, source)
        return address

    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield publish
        server.shutdown()


def test_a_download_can_be_read_and_is_not_fetched_twice(tmp_path, serve):
    paths = download("an4", tmp_path / "data", serve("an4", AN4))
    assert summary(read_corpus(paths.train)) == [("one", "one", "YES")]
    assert [path.name for path in (tmp_path / "data").iterdir()] == ["an4"]
    assert download("an4", tmp_path / "data") == paths  # whose own address serves nothing


def test_an4_has_every_file_that_the_experiments_name(tmp_path, serve):
    download("an4", tmp_path / "data", serve("an4", AN4))
    named = re.findall(r"\{data\}/(an4/\S+)", (RECIPES_FOLDER / "corpora.yaml").read_text())
    assert "an4/etc/an4.lm" in named
    assert all((tmp_path / "data" / name).is_file() for name in named)
    (tmp_path / "data/an4/etc/an4.lm").unlink()  # as in an earlier release's download
    download("an4", tmp_path / "data")
    assert (tmp_path / "data/an4/etc/an4.lm").read_text() == "unigrams"


def test_two_archives_join_the_users_own_folder(tmp_path, serve):
    data = write_files(tmp_path / "data", {"LibriSpeech/SPEAKERS.TXT": "mine"})
    parts = [
        {f"LibriSpeech/{part}/1/2/1-2-0.flac": part, "LibriSpeech/SPEAKERS.TXT": "theirs"}
        for part in ("train-clean-5", "dev-clean-2")
    ]
    paths = download("mini_librispeech", data, serve("mini_librispeech", *parts))
    assert [(part / "1/2/1-2-0.flac").read_text() for part in (paths.train, paths.test)] == [
        *("train-clean-5", "dev-clean-2")
    ]
    assert (data / "LibriSpeech/SPEAKERS.TXT").read_text() == "mine"


def test_a_damaged_or_missing_archive_leaves_nothing_behind(tmp_path, serve):
    mirror = serve("an4", AN4)
    (tmp_path / "site/an4_sphere.tar.gz").write_bytes(b"cut")
    with pytest.raises(InputError, match="checksum"):
        download("an4", tmp_path / "data", mirror)
    with pytest.raises(InputError, match=r"Could not download .*404"):
        download("an4", tmp_path / "data")
    assert not list((tmp_path / "data").iterdir())


def test_an_archive_cannot_write_outside_its_folder(tmp_path, serve):
    with pytest.raises(InputError, match="unsafe"):
        download("an4", tmp_path / "data", serve("an4", AN4 | {"../../outside": "x"}))
    assert not (tmp_path / "outside").exists()
    assert not list((tmp_path / "data").iterdir())


def test_an_unknown_name_lists_the_choices(tmp_path):
    with pytest.raises(InputError, match="an4 or mini_librispeech"):
        download("timit", tmp_path)
