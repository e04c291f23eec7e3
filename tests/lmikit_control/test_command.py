import json
from importlib import resources

import numpy as np
import pytest
from make_demo_log import A, B, demo_log
from oracles import radius

import lmikit_control as lc
from lmikit_control.cli import main

LOG = str(resources.files("lmikit_control.cli") / "pendulum.csv")
STATES = [LOG, "--states", "angle,rate", "--inputs", "torque"]
BOUNDED = [*STATES, "--disturbance-rms", "0.01"]


def test_the_demo_stabilizes_the_plant_that_made_its_log(capsys):
    assert main(["demo", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["proved"] and radius(A + B @ found["K"]) < 1
    with open(LOG) as shipped:
        assert shipped.read().split() == demo_log().split()


@pytest.mark.parametrize(
    ("words", "status", "printed"),
    [
        (["stabilize", *BOUNDED], 0, "K  "),
        (["stabilize", *STATES, "--disturbance-rms", "0.001"], 1, "inconsistent"),
        (["stabilize", *BOUNDED, "--gain", "-1,0"], 1, "this gain is not guaranteed"),
        (
            [
                "stabilize",
                *STATES,
                "--disturbance-per-entry",
                "0.025,0.025",
                "--trajectory-per-entry",
                "1e-5",
            ],
            0,
            "+ trajectory",
        ),
        (["h2", *BOUNDED, "--C", "1,0;0,1", "--certify"], 0, "proved"),
        (["hinf", *BOUNDED, "--gamma", "0.1", "--solver", "cvxopt"], 1, "not_informative"),
        (
            [
                "hinf",
                LOG,
                "--outputs",
                "2,3",
                "--inputs",
                "4",
                "--lag",
                "1",
                "--center",
                "--disturbance-rms",
                "0.01",
            ],
            0,
            "torque(t-1)",
        ),
        (["noise-range", *STATES], 0, "largest informative   disturbance(rms=0.0"),
    ],
)
def test_verdicts_and_exit_statuses(capsys, words, status, printed):
    assert main(words) == status
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "required"),
        (["stabilize", *STATES], "noise bound"),
        (["stabilize", "missing.csv", *BOUNDED[1:]], "missing.csv"),
        (["stabilize", *BOUNDED, "--states", "angel"], "angel"),
        (["stabilize", *BOUNDED, "--lag", "2"], "outputs and lag"),
        (["stabilize", *STATES, "--disturbance-rms", "much"], "not a number"),
        (["stabilize", *STATES, "--disturbance-rms", "-1"], "negative"),
        (["stabilize", *BOUNDED, "--solver", "none"], "unknown solver"),
        (["stabilize", *BOUNDED, "--save", LOG], "different files"),
        (["h2", *BOUNDED, "--C", "1,2,3"], "C must be"),
        (["verify", LOG], "not valid JSON"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capsys, words, cause):
    assert main(words) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and cause in err


def test_save_verify_and_an_altered_gain(tmp_path, capsys):
    path = tmp_path / "c.json"
    assert main(["stabilize", *BOUNDED, "--save", str(path)]) == main(["verify", str(path)]) == 0
    content = json.loads(path.read_text())
    content["values"]["K"][0][0] *= -1
    path.write_text(json.dumps(content))
    assert main(["verify", str(path)]) == 1 and "rejected" in capsys.readouterr().out


@pytest.mark.parametrize("rms", ["0.001", "0.01", "0.1", "10"])
def test_every_verdict_has_a_plot(tmp_path, rms):
    pytest.importorskip("matplotlib")
    main(["stabilize", *STATES, "--disturbance-rms", rms, "--plot", str(tmp_path / "poles.png")])
    assert (tmp_path / "poles.png").read_bytes().startswith(b"\x89PNG")


def test_a_scalar_plot_shows_the_set_inside_the_band_and_names_as_text(tmp_path):
    pytest.importorskip("matplotlib")
    noise = lc.noise.measurement(rms=0.2)
    plain = lc.simulate((1.2, 0.6), noise, 20, seed=0)
    design = lc.stabilize(
        lc.StateData(plain.X_plus, plain.X, plain.U, state_names=[r"$\broken{$"]), noise
    )
    [ax] = lc.plot(design, tmp_path / "band.png").axes
    assert ax.collections[0].get_paths()[0].contains_points(ax.patches[0].get_xy()).all()
    assert np.ptp(ax.patches[0].get_xy(), axis=0).min() > 0.1 and r"$\broken{$" in ax.get_xlabel()
