import matplotlib.pyplot as plt

from examples import demo


def test_the_demo_prints_its_figures_and_saves_a_picture(tmp_path, capsys):
    picture = tmp_path / "new" / "demo.png"
    demo.main(["--cells", "64", "--trajectories", "16", "--output", str(picture)])

    lines = [line.split(": ") for line in capsys.readouterr().out.splitlines() if ": " in line]
    error, floor, remainder = (float(value) for _, value in lines)
    assert error < 2 * floor
    assert remainder < 1e-12
    assert plt.imread(picture).std() > 0
