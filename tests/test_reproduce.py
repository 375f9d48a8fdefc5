"""The wheel, installed outside the checkout, and the files that `reproduce` writes."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from bs4 import BeautifulSoup

import designsub as ds
from designsub.cli import main
from designsub.paper.settings import Settings, read_settings

ROWS = {"table1": 24, "tableD1": 24, "tableD2": 24, "tableD3": 22, "tableD4": 18}


@pytest.fixture(scope="module")
def installed(root, tmp_path_factory):
    """Run a command with the built wheel, and not the checkout, as designsub."""
    folder = tmp_path_factory.mktemp("wheel")
    shutil.copytree(root / "designsub", folder / "source" / "designsub")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, folder / "source")
    python = [sys.executable, "-m"]
    subprocess.run(
        [*python, "build", "--wheel", "--no-isolation", "-o", "dist", "source"],
        cwd=folder,
        check=True,
    )
    install = [
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--target",
        "site",
        *folder.glob("dist/*.whl"),
    ]
    subprocess.run([*python, *install], cwd=folder, check=True)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(folder / "site")}
        options = {"cwd": folder, "env": environment, "capture_output": True, "text": True}
        return subprocess.run([sys.executable, *arguments], check=True, **options).stdout

    return folder, run


def test_the_wheel_does_the_main_job(installed):
    folder, run = installed
    program = (
        "import sys, designsub as ds; children = ds.load_voucher();"
        "print(ds.subgroup_ate(children, 'score', 'voucher').tidy()['estimate'][0], ds.__file__);"
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    estimate, file, *loaded = run("-c", program).split()
    means = ds.load_voucher().groupby("voucher")["score"].mean()
    assert float(estimate) == pytest.approx(means[1] - means[0]) and file.startswith(
        str(folder / "site")
    )
    assert not {"matplotlib", "statsmodels", "nbdev", "fastcore", "IPython", "joblib"} & set(loaded)

    (folder / "quick.ini").write_text("[reproduce]\ndraws = 2\nreplications = 100\nout = made")
    assert list((folder / "site").glob("*/designsub*"))  # the command's script, on any system
    listed = run("-m", "designsub", "reproduce", "--settings", "quick.ini").split()
    assert sorted(listed) == sorted(f"made/{path.name}" for path in (folder / "made").iterdir())
    for name, rows in ROWS.items():
        table = pd.read_csv(folder / "made" / f"{name}.csv")
        columns = ["covariates", "n", "share", "variance", "bias", "coverage", "true_se", "mean_se"]
        assert len(table) == rows and table[columns].notna().all(axis=None)
        assert (table["coverage_mc"] > 0.004).all()  # 200 fits were run, not the default 50,000
    assert set(pd.read_csv(folder / "made" / "table2.csv")["data"]) == {"synthetic"}
    assert (folder / "made" / "figure1.png").read_bytes().startswith(b"\x89PNG")
    page = BeautifulSoup((folder / "made" / "report.html").read_text("utf-8"), "html.parser")
    assert len(page.select("table")) == 5 + 3 + 1 + 9 and not page.select("script, link, a")
    assert [image["src"][:14] for image in page.select("img")] == ["data:image/png"]


def test_the_settings_file_holds_the_defaults(root):
    assert read_settings(root / "settings.ini") == Settings()


def test_the_first_settings_format_still_opens(tmp_path):
    stored = "# note\n[reproduce]\nseed = 7\ndraws = 3\nreplications = 500\nout = my 100% results\n"
    (tmp_path / "settings.ini").write_text(stored)
    assert read_settings(tmp_path / "settings.ini") == Settings(7, 3, 500, "my 100% results")


@pytest.mark.parametrize(
    "text, name",
    [
        ("[reproduce]\ndraws = 0", "draws=0"),
        ("[reproduce]\nreplications = 1e4", "replications='1e4'"),
        ("[reproduce]\nreplications = 10,000", "replications='10,000'"),
        ("[reproduce]\nseed =", "seed=''"),
        ("[reproduce]\nsead = 1", "Did you mean 'seed'"),
        ("[reproduce]\nseed = 1\nseed = 2", "'seed'"),
        ("[reproduce]\nout = settings.ini", "Cannot make the folder"),
        ("[reproduction]\nseed = 1", "[reproduction]"),
        ("seed = 1", "put [reproduce] above"),
    ],
)
def test_a_bad_setting_is_refused_by_name(tmp_path, monkeypatch, capsys, text, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "settings.ini").write_text(text)
    assert main(["reproduce"]) == 1
    assert name in capsys.readouterr().err and not (tmp_path / "results").exists()


def test_the_stored_voucher_data_are_the_generators(root):
    stored = pd.read_csv(root / "data_synthetic" / "voucher_synthetic.csv")
    pd.testing.assert_frame_equal(stored, ds.load_voucher(), check_dtype=False)
    dictionary = (root / "data_synthetic" / "README.md").read_text("utf-8")
    assert all(f"`{column}`" in dictionary for column in stored)


def test_the_files_do_not_depend_on_the_workers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "settings.ini").write_text("[reproduce]\ndraws = 1\nreplications = 20")
    for jobs in "12":
        assert main(["reproduce", "--out", jobs, "--jobs", jobs]) == 0
    one, two = ({f.name: f.read_bytes() for f in (tmp_path / jobs).iterdir()} for jobs in "12")
    assert len(one) == 8 and one == two
    assert main(["reproduce", "--jobs", "0"]) == 1 and "--jobs=0" in capsys.readouterr().err
