from pathlib import Path

import pytest

import epijax
from epijax.cli import main
from epijax.studies.study import options_for

STUDIES = sorted((Path(__file__).parents[2] / "models").glob("*.toml"))


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_published_studies_use_only_options_that_exist(path):
    study = epijax.read_study(path)
    assert options_for(getattr(epijax, study.model).fit, study, "settings") == study.settings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = "trend"\n[setings]', "Did you mean 'settings'"),
        ('model = "trend"\n[settings]\nwave = 2', "Did you mean 'waves'"),
        ('model = "trend"\n[data]\nsource = "jhu"', "Did you mean 'sources'"),
        ('model = "forecast"', "not of 'trend'"),
        ('model = "trend"\ndata = 3', "a table headed [data]"),
        ('model = "trend"\n[settings]\ncounts = 2', "Unknown key 'counts'"),
        ('model = "trend"\n[data]\nsources = 5', "type int"),
        ("model = trend", "not valid TOML"),
        ('title = "x"', "does not name its model"),
    ],
)
def test_mistakes_in_a_study_file_are_named(tmp_path, capsys, text, message):
    (tmp_path / "study.toml").write_text(text)
    assert main(["trend", "--config", str(tmp_path / "study.toml"), "--out", str(tmp_path / "run")]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_in_any_unicode_finds_the_files_beside_it(tmp_path, encoding):
    (tmp_path / "données.csv").touch()
    (tmp_path / "study.toml").write_text('model = "trend"\r\n[data]\r\nsources = ["données.csv", "jhu"]', encoding)
    assert epijax.read_study(tmp_path / "study.toml").data["sources"] == [
        str(tmp_path / "données.csv"),
        "jhu",
    ]
