"""One option given to several methods, and commands on the command line."""

from pathlib import Path

import pytest
import yaml

from simharness import bench, run
from simharness.results import read_run

SHORT = ["task=navigate", "task.timeout_s=0.1", "figures=false"]


def gains(pattern):
    return {
        each.stage("navigator"): each.setting("navigator.gain")
        for each in map(read_run, Path().glob(pattern))
    }


def test_a_sweep_gives_an_option_to_the_methods_that_have_it(room, faulty, capsys):
    both = [*room, *SHORT, faulty, "navigator=heedless,drawing", "hydra.sweep.dir=sweep", "-m"]
    assert (
        run.main([*both, "navigator.gian=0.3"]) == 2
        and "did you mean 'navigator.gain'" in capsys.readouterr().err
    )
    assert run.main([*both, "navigator.gain=0.3"]) == 0
    assert gains("sweep/[01]") == {"heedless": None, "drawing": 0.3}
    assert "navigator.gain does not apply to heedless" in "".join(capsys.readouterr())


@pytest.mark.slow
def test_so_does_a_suite_but_for_a_variant_s_own(room, faulty):
    def suite(variants):
        part = {"set": [*room, *SHORT, faulty], "vary": {"navigator": variants}}
        Path("mine.yaml").write_text(yaml.safe_dump({"parts": {"all": part}}))
        return ["suite=mine.yaml", "hydra.run.dir=suite"]

    assert (
        bench.main(
            suite({name: [f"navigator={name}", "navigator.gain=1"] for name in ("heedless", "drawing")})
        )
        == 2
    )
    assert bench.main([*suite(["heedless"]), "navigator.gain=0.3"]) == 2
    assert bench.main([*suite(["heedless", "drawing"]), "navigator.gain=0.3"]) == 0
    assert gains("suite/runs/*") == {"heedless": None, "drawing": 0.3}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("./nav --gain=0.3,4 'a b'", None),
        ("roslaunch a b.launch v:={v_max}", None),
        ("./a,b", None),
        ("[./nav, --gain]", ["./nav", "--gain"]),
        ("3", 3),
    ],
)
def test_a_command_needs_no_quotes_of_hydra_s(typed, meant, capsys):
    assert run.main(["task=navigate", "navigator=process", f"navigator.command={typed}", "--cfg", "job"]) == 0
    assert yaml.safe_load(capsys.readouterr().out)["navigator"]["command"] == (meant or typed)
